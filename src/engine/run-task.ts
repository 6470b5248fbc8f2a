import type { Call } from './call.ts';
import { TimeoutError } from './errors.ts';
import type { Permits } from './guards/permits.ts';
import { askWhen } from './judge.ts';
import { stopped, type Outcome } from './outcome.ts';
import type { Work } from './wait.ts';

/** Runs the task once under the timeout, tells the guards how it ended, and counts it. */
export function runTask<T>(call: Call<T>, permits: Permits): Promise<Outcome<T>> {
  permits.start();
  return new Promise((resolve) => call.begin(new TaskRun(call, permits, resolve)));
}

type Resolve<T> = (outcome: Outcome<T> | Promise<Outcome<T>>) => void;

class TaskRun<T> implements Work<T> {
  readonly controller = new AbortController();
  readonly timeout: number | false;
  #call: Call<T>;
  #permits: Permits;
  #resolve: Resolve<T>;

  constructor(call: Call<T>, permits: Permits, resolve: Resolve<T>) {
    this.timeout = call.policy.timeout;
    this.#call = call;
    this.#permits = permits;
    this.#resolve = resolve;
  }

  run(signal: AbortSignal): T | Promise<T> {
    return this.#call.task.run(signal, this.#call);
  }

  extraTime(): Promise<number> | undefined {
    return this.#call.task.extraTime?.();
  }

  onLate(value: T): void {
    this.#call.discard(value);
  }

  onValue(value: T): void {
    try {
      this.#resolve(conclude(this.#call, this.#permits, this.#call.task.judge(value, this.controller)));
    } catch (error) {
      this.onError(error);
    }
  }

  onError(error: unknown): void {
    const call = this.#call;
    try {
      const lostToTwin = this.controller.signal.aborted && !(error instanceof TimeoutError);
      const calledOff = call.signal?.aborted || lostToTwin || call.stages.isControlFlow(error);
      this.#resolve(conclude(call, this.#permits, calledOff ? stopped(error) : call.task.judgeError(error), calledOff));
    } catch {
      // A thrown value whose members throw when read cannot be judged.
      this.#permits.end();
      this.#resolve(stopped(error));
    }
  }
}

/** It is asynchronous only if the task or the user takes a second look at the outcome. */
function conclude<T>(
  call: Call<T>,
  permits: Permits,
  outcome: Outcome<T>,
  calledOff?: boolean,
): Outcome<T> | Promise<Outcome<T>> {
  permits.end(outcome);
  if (outcome.kind === 'stopped') return count(call, outcome, !calledOff);
  const { when } = call.policy.retryOn;
  const reviewing = call.stages.review(call, outcome);
  if (reviewing === outcome && !when) return count(call, outcome, outcome.kind !== 'succeeded');
  return Promise.resolve(reviewing)
    .then((reviewed) => (when && reviewed.kind !== 'stopped' ? askWhen(call, reviewed, when) : reviewed))
    .then((final) => count(call, final, final.kind !== 'succeeded'));
}

function count<T>(call: Call<T>, outcome: Outcome<T>, isError: boolean): Outcome<T> {
  if (!call.isCalledOff(outcome)) call.observer?.onRun?.(call, isError);
  return outcome;
}

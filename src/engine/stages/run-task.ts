import type { Call } from '../call/call.ts';
import { TimeoutError } from '../errors/errors.ts';
import { endPermits, type Permits } from '../guards/permits.ts';
import { askWhen } from './judge.ts';
import { stopped, type Outcome } from '../call/outcome.ts';

/** Runs the task once under the timeout, tells the guards how it ended, and counts it. */
export function runTask<T>(call: Call<T>, permits: Permits): Promise<Outcome<T>> {
  const { task } = call;
  const controller = new AbortController();
  for (const permit of permits) permit.start?.();

  function onError(error: unknown): Outcome<T> | Promise<Outcome<T>> {
    try {
      const lostToHedge = controller.signal.aborted && !(error instanceof TimeoutError);
      const calledOff = call.signal?.aborted || lostToHedge || call.stages.isControlFlow(error);
      return conclude(call, permits, calledOff ? stopped(error) : task.judgeError(error), calledOff);
    } catch {
      // A thrown value whose members throw when read cannot be judged.
      endPermits(permits);
      return stopped(error);
    }
  }

  function onValue(value: T): Outcome<T> | Promise<Outcome<T>> {
    try {
      return conclude(call, permits, task.judge(value, controller));
    } catch (error) {
      return onError(error);
    }
  }

  return call
    .waitFor((signal) => task.run(signal, call), {
      controller,
      timeout: call.policy.timeout,
      extraTime: (given) => task.extraTime?.(given),
      onLate: (value) => call.discard(value),
    })
    .then(onValue, onError);
}

/** Ends a run: tells the guards, and has the outcome reviewed. The result is a promise only if a review is. */
function conclude<T>(
  call: Call<T>,
  permits: Permits,
  outcome: Outcome<T>,
  calledOff?: boolean,
): Outcome<T> | Promise<Outcome<T>> {
  endPermits(permits, outcome);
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

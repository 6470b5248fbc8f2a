import type { Telemetry } from '../policy/telemetry.ts';
import type { Call } from './call.ts';
import { isControlFlow } from './control-flow.ts';
import { TimeoutError } from './errors.ts';
import { Permits } from './guards/permits.ts';
import { hedge } from './hedge.ts';
import { askWhen, judgeError, review } from './judge.ts';
import { errorOf, stopped, type Outcome, type Stopped } from './outcome.ts';

/** One attempt: the user's hook, the guards, and then the task. */
export function attempt<T>(call: Call<T>): Outcome<T> | Promise<Outcome<T>> {
  for (const guard of call.guards) {
    const refusal = guard.check?.(call);
    if (refusal) return refusal;
  }
  const permits = new Permits();
  const proceed = (refusal?: Stopped): Outcome<T> | Promise<Outcome<T>> => {
    if (refusal) {
      permits.end();
      return refusal;
    }
    call.attempts++;
    const run = call.policy.telemetry ? runTraced : runTask;
    return call.policy.hedge && call.task.mayRepeat() ? hedge(call, permits, run) : run(call, permits);
  };
  const admission = admit(call, permits);
  if (!admission || 'kind' in admission) return proceed(admission);
  return admission.then(proceed, (error) => proceed(call.stoppedBy(error)));
}

/** Gives the refusal, if there is one. It is asynchronous only if there is something to wait for. */
function admit<T>(call: Call<T>, permits: Permits): ReturnType<Permits['collect']> {
  const { beforeAttempt } = call.policy;
  if (!beforeAttempt) return permits.collect(call.guards, call);
  // The hook holds no permit, so it can fetch a token through the same client.
  return call
    .waitFor((signal) => beforeAttempt(call.context({ attempt: call.attempts + 1, signal })))
    .then(() => permits.collect(call.guards, call));
}

function runTraced<T>(call: Call<T>, permits: Permits): Promise<Outcome<T>> {
  const summarise = (outcome: Outcome<T>) => ({
    kind: outcome.kind,
    status: call.statusOf(outcome),
    error: errorOf(outcome),
  });
  return (call.policy.telemetry as Telemetry).traceAttempt(call, () => runTask(call, permits), summarise);
}

/** Runs the task once under the timeout, tells the guards how it ended, and counts it. */
function runTask<T>(call: Call<T>, permits: Permits): Promise<Outcome<T>> {
  const { task, policy } = call;
  const controller = new AbortController();
  const onError = (error: unknown): Outcome<T> | Promise<Outcome<T>> => {
    const lostToTwin = controller.signal.aborted && !(error instanceof TimeoutError);
    const calledOff = call.signal?.aborted || lostToTwin || isControlFlow(error);
    return conclude(call, permits, calledOff ? stopped(error) : judgeError(call, error));
  };
  const onValue = (value: T): Outcome<T> | Promise<Outcome<T>> => {
    let outcome;
    try {
      outcome = task.judge(value, controller);
    } catch (error) {
      return onError(error);
    }
    return conclude(call, permits, outcome);
  };
  permits.start();
  return call
    .waitFor((signal) => task.run(signal, call), {
      timeout: task.attemptTimeout ?? policy.timeout,
      extraTime: () => task.extraTime?.() ?? 0,
      onLate: (late) => call.discard(late),
      controller,
    })
    .then(onValue, onError);
}

/** It is asynchronous only if the task or the user takes a second look at the outcome. */
function conclude<T>(call: Call<T>, permits: Permits, outcome: Outcome<T>): Outcome<T> | Promise<Outcome<T>> {
  permits.end(outcome);
  if (outcome.kind === 'stopped') return count(call, outcome, false);
  const { when } = call.policy.retryOn;
  const reviewing = review(call, outcome);
  if (!reviewing && !when) return count(call, outcome, outcome.kind !== 'succeeded');
  return Promise.resolve(reviewing ?? outcome)
    .then((reviewed) => (when && reviewed.kind !== 'stopped' ? askWhen(call, reviewed, when) : reviewed))
    .then((final) => count(call, final, final.kind !== 'succeeded'));
}

function count<T>(call: Call<T>, outcome: Outcome<T>, isError: boolean): Outcome<T> {
  if (call.isCalledOff(outcome)) return outcome;
  call.counts.attempts++;
  if (isError) call.counts.errors++;
  return outcome;
}

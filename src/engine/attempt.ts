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
async function runTask<T>(call: Call<T>, permits: Permits): Promise<Outcome<T>> {
  const { task, policy, counts } = call;
  const controller = new AbortController();
  let outcome: Outcome<T>;
  permits.start();
  try {
    const value = await call.waitFor((signal) => task.run(signal, call), {
      timeout: task.attemptTimeout ?? policy.timeout,
      extraTime: () => task.extraTime?.() ?? 0,
      onLate: (late) => call.discard(late),
      controller,
    });
    outcome = task.judge(value, controller);
  } catch (error) {
    const lostToTwin = controller.signal.aborted && !(error instanceof TimeoutError);
    outcome = call.signal?.aborted || lostToTwin || isControlFlow(error) ? stopped(error) : judgeError(call, error);
  }
  permits.end(outcome);

  const calledOff = outcome.kind === 'stopped';
  const reviewing = !calledOff && review(call, outcome);
  if (reviewing) outcome = await reviewing;
  if (policy.retryOn.when && outcome.kind !== 'stopped') outcome = await askWhen(call, outcome, policy.retryOn.when);
  const failed = outcome.kind !== 'succeeded';
  if (call.isCalledOff(outcome)) return outcome;
  counts.attempts++;
  if (failed && !calledOff) counts.errors++;
  return outcome;
}

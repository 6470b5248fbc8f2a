import type { Call } from './call.ts';
import { Permits } from './guards/permits.ts';
import { hedge } from './hedge.ts';
import type { Outcome, Stopped } from './outcome.ts';
import { runTask } from './run-task.ts';

/** One attempt: the user's hook, the guards, and then the task. */
export function attempt<T>(call: Call<T>): Outcome<T> | Promise<Outcome<T>> {
  for (const guard of call.guards) {
    const refusal = guard.check?.(call);
    if (refusal) return refusal;
  }
  const permits = new Permits();
  const admission = admit(call, permits);
  if (!admission || 'kind' in admission) return proceed(call, permits, admission);
  return admission.then(
    (refusal) => proceed(call, permits, refusal),
    (error) => proceed(call, permits, call.stoppedBy(error)),
  );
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

function proceed<T>(call: Call<T>, permits: Permits, refusal?: Stopped): Outcome<T> | Promise<Outcome<T>> {
  if (refusal) {
    permits.end();
    return refusal;
  }
  call.attempts++;
  return call.policy.hedge && call.task.mayRepeat() ? hedge(call, permits) : runTask(call, permits);
}

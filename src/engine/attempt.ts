import type { Call } from './call.ts';
import type { Refusal } from './guards/guard.ts';
import { Permits } from './guards/permits.ts';
import type { Outcome } from './outcome.ts';
import { runTask } from './run-task.ts';

/** One attempt: the guards, and then the task. It is asynchronous only where there is something to wait for. */
export function attempt<T>(call: Call<T>): Outcome<T> | Promise<Outcome<T>> {
  for (const guard of call.guards) {
    const refusal = guard.check?.(call);
    if (refusal) return refusal;
  }
  const permits = new Permits();
  const admission = call.steps.prepare?.(call, permits) ?? permits.collect(call.guards, call);
  if (!admission || 'kind' in admission) return proceed(call, permits, admission);
  return admission.then(
    (refusal) => proceed(call, permits, refusal),
    (error) => proceed(call, permits, call.stoppedBy(error)),
  );
}

function proceed<T>(call: Call<T>, permits: Permits, refusal?: Refusal): Outcome<T> | Promise<Outcome<T>> {
  if (refusal) {
    permits.end();
    return refusal;
  }
  call.releaseHeld();
  call.attempts++;
  return call.policy.hedge && call.task.mayRepeat() ? call.steps.hedge!(call, permits) : runTask(call, permits);
}

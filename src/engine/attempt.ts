import type { Call } from './call.ts';
import type { Refusal } from './guards/guard.ts';
import { endPermits, type Permits } from './guards/permits.ts';
import type { Outcome } from './outcome.ts';

/** One attempt: its admission, and then the task. It is asynchronous only where there is something to wait for. */
export function attempt<T>(call: Call<T>): Outcome<T> | Promise<Outcome<T>> {
  const permits: Permits = [];
  const admission = call.stages.admit(call, permits);
  if (!admission || 'kind' in admission) return proceed(call, permits, admission);
  return admission.then(
    (refusal) => proceed(call, permits, refusal),
    (error) => proceed(call, permits, call.stoppedBy(error)),
  );
}

function proceed<T>(call: Call<T>, permits: Permits, refusal?: Refusal): Outcome<T> | Promise<Outcome<T>> {
  if (refusal) {
    endPermits(permits);
    return refusal;
  }
  call.countAttempt();
  return call.stages.run(call, permits);
}

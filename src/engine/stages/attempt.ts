import type { Call, Stages } from '../call/call.ts';
import type { Refusal } from '../guards/guard.ts';
import { endPermits, type Permits } from '../guards/permits.ts';
import type { Repeat } from '../call/outcome.ts';

/** One attempt: its admission, and then the task. The result is synchronous unless there is something to wait for. */
export function attempt<T>(call: Call<T>): ReturnType<Stages<T>['attempt']> {
  const permits: Permits = [];
  const admission = call.stages.admit(call, permits);
  if (!admission || 'kind' in admission) return proceed(call, permits, admission);
  return admission.then(
    (refusal) => proceed(call, permits, refusal),
    (error) => proceed(call, permits, call.stoppedBy(error)),
  );
}

function proceed<T>(call: Call<T>, permits: Permits, refusal?: Refusal | Repeat): ReturnType<Stages<T>['attempt']> {
  if (refusal) {
    endPermits(permits);
    return refusal;
  }
  call.countAttempt();
  return call.stages.run(call, permits);
}

import type { FailureReason } from '../policy/events.ts';
import type { Call } from './call.ts';
import { decide } from './decide.ts';
import { causeOf, endWith, hasValue, isSkipped, valueOf, type Ending, type Failed, type Outcome } from './outcome.ts';
import { spread } from './spread.ts';

/** Notes what came of an attempt. Returns how the call ends, or nothing after a failure that may yet be retried. */
export function record<T>(call: Call<T>, outcome: Outcome<T>, attemptsBefore: number): Ending<T> | undefined {
  const refused = outcome.kind === 'stopped' && call.attempts === attemptsBefore;
  if (refused || call.isCalledOff(outcome)) return endWith(outcome);

  if (isSkipped(outcome)) call.skipped++;
  if (!isSkipped(outcome) || !call.attempts) call.last = outcome;
  if (outcome.kind === 'succeeded') return endWith(outcome);
  call.observer?.onError?.(call);
  return outcome.kind === 'stopped' ? endWith(outcome) : undefined;
}

/** Follows such a failure. Returns how the call ends, or nothing after waiting for the next attempt. */
export async function waitForRetry<T>(call: Call<T>, outcome: Failed<T>): Promise<Ending<T> | undefined> {
  try {
    const step = await nextStep(call, outcome);
    if (typeof step === 'string') return isSkipped(outcome) ? endUnsent(call, outcome) : { outcome, reason: step };
    call.observer?.onRetry?.(call, step);
    if (!isSkipped(outcome)) call.held = outcome;
    // A value can hold a connection, so it is kept through the wait only if the next attempt may be skipped.
    if (hasValue(outcome) && !call.guards.some((guard) => guard.skipsAttempts)) call.releaseHeld();
    await call.sleep(step);
    await call.steps.beforeRetry?.(call);
    return undefined;
  } catch (error) {
    call.discard(valueOf(outcome));
    return endWith(call.stoppedBy(error));
  }
}

/** After a skipped attempt, the last real failure says more than the breaker does. */
function endUnsent<T>(call: Call<T>, skipped: Failed<T>): Ending<T> {
  const outcome = call.held ?? skipped;
  call.held = undefined;
  return { outcome, reason: 'circuit-open' };
}

/** How long to wait before the next attempt, or why there is none. */
async function nextStep<T>(call: Call<T>, outcome: Failed<T>): Promise<number | FailureReason> {
  const { policy } = call;
  const { retryWhile } = policy;
  const { retryAfter } = outcome;
  const retryable = outcome.retryable && (isSkipped(outcome) || call.task.mayRepeat(outcome));
  let withinLimits = retryable && call.attempts + call.skipped < policy.maxAttempts;
  if (withinLimits && retryWhile) withinLimits = !!(await call.waitFor(() => retryWhile(call.context())));
  const step = decide({
    retryable,
    delay: withinLimits ? nextBackoff(call, outcome) : undefined,
    retryAfter,
    maxRetryAfter: policy.retryAfter ? policy.retryAfter.max : 0,
    remaining: call.remaining(),
  });
  if (typeof step === 'string') return step;
  for (const guard of call.guards) {
    const reason = guard.refuseRetry?.(call, step);
    if (reason) return reason;
  }
  return retryAfter ? spread(step, policy, call.remaining()) : step;
}

/** The next wait of the call's own schedule, or `undefined` once that is over. */
function nextBackoff<T>(call: Call<T>, outcome: Failed<T>): number | undefined {
  const { backoff, random } = call.policy;
  const planned = ((call.schedules ??= [])[0] ??= backoff.start(0, random)).next(causeOf(call.last!));
  return planned !== undefined && call.steps.adjustWait ? call.steps.adjustWait(call, planned, outcome) : planned;
}

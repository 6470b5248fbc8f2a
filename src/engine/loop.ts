import type { FailureReason } from '../policy/events.ts';
import type { Call } from './call.ts';
import { decide } from './decide.ts';
import { endWith, hasValue, isSkipped, valueOf, type Ending, type Failed, type Outcome } from './outcome.ts';
import { spread } from './spread.ts';

/** The body of the retry loop. Gives how the call ends, or nothing after waiting for the next attempt. */
export async function cycle<T>(call: Call<T>): Promise<Ending<T> | undefined> {
  const attemptsBefore = call.attempts;
  const outcome = await call.stages.attempt(call);
  const refused = outcome.kind === 'stopped' && call.attempts === attemptsBefore;
  if (refused || call.isCalledOff(outcome)) return endWith(outcome);

  call.noteOutcome(outcome);
  if (outcome.kind === 'succeeded') return endWith(outcome);
  call.observer?.onError?.(call);
  return outcome.kind === 'stopped' ? endWith(outcome) : waitForRetry(call, outcome);
}

async function waitForRetry<T>(call: Call<T>, failure: Failed<T>): Promise<Ending<T> | undefined> {
  try {
    const step = await call.stages.plan(call, failure);
    if (typeof step === 'string')
      return isSkipped(failure) ? endUnsent(call, failure) : { outcome: failure, reason: step };
    call.observer?.onRetry?.(call, step);
    if (!isSkipped(failure)) call.hold(failure);
    // A value can hold a connection, so it is kept through the wait only if the next attempt may be skipped.
    if (hasValue(failure) && !call.guards.some((guard) => guard.skipsAttempts)) call.discard(valueOf(call.takeHeld()));
    await call.stages.wait(call, step);
    return undefined;
  } catch (error) {
    call.discard(valueOf(failure));
    return endWith(call.stoppedBy(error));
  }
}

/** After a skipped attempt, the last real failure says more than the breaker does. */
const endUnsent = <T>(call: Call<T>, skipped: Outcome<T>): Ending<T> => ({
  outcome: call.takeHeld() ?? skipped,
  reason: 'circuit-open',
});

export async function plan<T>(call: Call<T>, failure: Failed<T>): Promise<number | FailureReason> {
  const { policy } = call;
  const { retryAfter } = failure;
  const retryable = failure.retryable && (isSkipped(failure) || call.task.mayRepeat(failure));
  const withinLimits = retryable && call.attempts + call.skipped < policy.maxAttempts;
  const step = decide({
    retryable,
    delay: withinLimits ? await call.stages.backoff(call, failure) : undefined,
    retryAfter,
    maxRetryAfter: policy.retryAfter ? policy.retryAfter.max : 0,
    remaining: call.remaining(),
  });
  return retryAfter && typeof step === 'number' ? spread(step, policy, call.remaining()) : step;
}

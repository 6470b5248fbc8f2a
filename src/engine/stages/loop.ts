import type { FailureReason } from '../../policy/events.ts';
import { changeCall, type Call } from '../call/call.ts';
import { decide } from './decide.ts';
import { hasValue, isSkipped, type Ending, type Failed, type Stopped } from '../call/outcome.ts';
import { spread } from './spread.ts';

/** The body of the retry loop. Gives how the call ends, or nothing after waiting for the next attempt. */
export async function cycle<T>(call: Call<T>): Promise<Ending<T> | undefined> {
  const { attempts } = call;
  const outcome = await call.stages.attempt(call);
  if (outcome.kind === 'repeat') return void changeCall(call, { attempts });
  if (call.isCalledOff(outcome)) return { outcome };
  if (outcome.kind === 'stopped' && call.attempts === attempts) return endAfterStop(call, outcome);

  call.noteOutcome(outcome);
  if (outcome.kind === 'succeeded') return { outcome };
  call.observer?.onError?.(call);
  return outcome.kind === 'stopped' ? endAfterStop(call, outcome) : waitForRetry(call, outcome);
}

async function waitForRetry<T>(call: Call<T>, failure: Failed<T>): Promise<Ending<T> | undefined> {
  if (!isSkipped(failure)) call.hold(failure);
  try {
    const step = await call.stages.plan(call, failure);
    if (typeof step === 'string') {
      return { outcome: call.takeHeld() ?? failure, reason: isSkipped(failure) ? 'circuit-open' : step };
    }
    call.observer?.onRetry?.(call, step);
    if (hasValue(failure)) call.task.setAside?.(failure.value, failure.controller);
    await call.stages.wait(call, step);
    return undefined;
  } catch (error) {
    return endAfterStop(call, call.stoppedBy(error));
  }
}

/**
 * The ending of a stopped call. If a guard or the deadline prevented a retry, the caller gets the last attempt's
 * outcome, which is more useful. A hook's error or a signal's reason goes to the caller unchanged.
 */
const endAfterStop = <T>(call: Call<T>, stop: Stopped): Ending<T> => ({
  outcome: (stop.reason !== 'not-retryable' && !call.isCalledOff(stop) && call.takeHeld()) || stop,
  reason: stop.reason,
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

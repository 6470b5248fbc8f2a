import pRetry from 'p-retry';
import type { FailureReason } from '../policy/events.ts';
import { attempt } from './attempt.ts';
import type { Call } from './call.ts';
import { decide } from './decide.ts';
import type { Outcome } from './task.ts';

async function nextStep<T>(call: Call<T>, outcome: Outcome<T>): Promise<number | FailureReason> {
  const { policy, shared } = call;
  const { retryWhile, budget } = policy;
  const retryable = outcome.retryable && call.task.mayRepeat(outcome);
  const allowed =
    retryable &&
    call.attempts < policy.maxAttempts &&
    (!retryWhile || (await call.guard(() => retryWhile(call.context()))));
  const step = decide({
    retryable,
    delay: allowed ? (call.schedule ??= policy.backoff.start(0, policy.random)).next() : undefined,
    retryAfter: outcome.retryAfter,
    maxRetryAfter: policy.retryAfter ? policy.retryAfter.max : 0,
    remaining: call.remaining(),
    blockedFor: policy.breaker && shared.breaker.phase.state === 'open' ? shared.breaker.blockedFor(call.now()) : 0,
  });
  return typeof step === 'number' && budget && !shared.origin.budget.spend(call.now(), budget) ? 'budget' : step;
}

/** Makes one attempt. Returns the outcome that ends the call, or nothing after waiting for the next attempt. */
export async function round<T>(call: Call<T>): Promise<Outcome<T> | undefined> {
  const made = call.attempts;
  const outcome = await attempt(call);
  if (call.attempts === made || (outcome.failed && call.signal?.aborted)) return outcome;
  call.last = outcome;
  if (!outcome.failed) return outcome;
  call.emit('onError');
  if (outcome.reason) return outcome;
  try {
    const step = await nextStep(call, outcome);
    if (typeof step === 'string') return { ...outcome, reason: step };
    call.emit('onRetry', { delay: step });
    call.discard(outcome);
    await call.sleep(step);
    return undefined;
  } catch (error) {
    call.discard(outcome);
    return call.cutShort(error);
  }
}

// p-retry has opinions on TypeErrors, non-errors, signals and waits. It sees only this error, so none of them applies.
const AGAIN = new Error('again');
const LOOP = { retries: Infinity, minTimeout: 0, shouldRetry: ({ error }: { error: Error }) => error === AGAIN };

function endOrRepeat<T>(outcome?: Outcome<T>): Outcome<T> {
  if (outcome) return outcome;
  throw AGAIN;
}

/** Most calls end with their first attempt, and are spared the cost of setting p-retry up. */
export const loop = <T>(call: Call<T>): Promise<Outcome<T>> =>
  round(call).then((outcome) => outcome ?? pRetry(() => round(call).then(endOrRepeat), LOOP));

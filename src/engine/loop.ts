import pRetry from 'p-retry';
import type { FailureReason } from '../policy/events.ts';
import { attempt } from './attempt.ts';
import type { Call } from './call.ts';
import { decide } from './decide.ts';
import { endWith, valueOf, type Ending, type Outcome, type Threw, type Unwanted } from './outcome.ts';
import { spread } from './spread.ts';

// p-retry has opinions on TypeErrors, non-errors, signals and waits. It sees only this error, so none of them applies.
const AGAIN = new Error('again');
const UNTIL_ENDED = {
  retries: Infinity,
  minTimeout: 0,
  shouldRetry: ({ error }: { error: Error }) => error === AGAIN,
};

/** Makes the attempts after a first that failed. Most calls need none, and are spared setting p-retry up. */
export function retryUntilEnded<T>(call: Call<T>): Promise<Ending<T>> {
  return pRetry(async () => {
    const attemptsBefore = call.attempts;
    const ending = (await waitForRetry(call)) ?? record(call, await attempt(call), attemptsBefore);
    if (ending) return ending;
    throw AGAIN;
  }, UNTIL_ENDED);
}

/** Notes what came of an attempt. Returns how the call ends, or nothing after a failure that may yet be retried. */
export function record<T>(call: Call<T>, outcome: Outcome<T>, attemptsBefore: number): Ending<T> | undefined {
  const refused = call.attempts === attemptsBefore;
  if (refused || call.isCalledOff(outcome)) return endWith(outcome);

  call.last = outcome;
  if (outcome.kind === 'succeeded') return endWith(outcome);
  call.emit('onError');
  return outcome.kind === 'stopped' ? endWith(outcome) : undefined;
}

/** Follows such a failure. Returns how the call ends, or nothing after waiting for the next attempt. */
export async function waitForRetry<T>(call: Call<T>): Promise<Ending<T> | undefined> {
  const outcome = call.last as Unwanted<T> | Threw;
  try {
    const step = await nextStep(call, outcome);
    if (typeof step === 'string') return { outcome, reason: step };
    call.onEvent?.('wait', step);
    call.emit('onRetry', { delay: step });
    call.discard(valueOf(outcome));
    await call.sleep(step);
    if (call.task.beforeRetry) await call.waitFor(() => call.task.beforeRetry!(outcome));
    return undefined;
  } catch (error) {
    call.discard(valueOf(outcome));
    return endWith(call.stoppedBy(error));
  }
}

/** How long to wait before the next attempt, or why there is none. */
async function nextStep<T>(call: Call<T>, outcome: Unwanted<T> | Threw): Promise<number | FailureReason> {
  const { policy } = call;
  const { retryWhile } = policy;
  const retryable = outcome.retryable && call.task.mayRepeat(outcome);
  let withinLimits = retryable && call.attempts < policy.maxAttempts;
  if (withinLimits && retryWhile) withinLimits = !!(await call.waitFor(() => retryWhile(call.context())));
  const retryAfter = outcome.kind === 'unwanted' ? outcome.retryAfter : undefined;
  let delay = withinLimits ? call.nextBackoff(outcome) : undefined;
  if (delay !== undefined && retryAfter === undefined) delay = call.task.adjustWait?.(delay, outcome) ?? delay;
  const step = decide({
    retryable,
    delay,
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

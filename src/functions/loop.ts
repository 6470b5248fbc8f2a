import pRetry from 'p-retry';
import { attempt } from '../engine/attempt.ts';
import type { Call } from '../engine/call.ts';
import { record, waitForRetry } from '../engine/loop.ts';
import type { Ending, Failed } from '../engine/outcome.ts';

// p-retry has opinions on TypeErrors, non-errors, signals and waits. It sees only this error, so none of them applies.
const AGAIN = new Error('again');
const UNTIL_ENDED = {
  retries: Infinity,
  minTimeout: 0,
  shouldRetry: ({ error }: { error: Error }) => error === AGAIN,
};

/** Has p-retry make attempts until one ends the call. */
export function retryUntilEnded<T>(call: Call<T>): Promise<Ending<T>> {
  return pRetry(async () => {
    const attemptsBefore = call.attempts;
    const outcome = await attempt(call);
    const ending = record(call, outcome, attemptsBefore) ?? (await waitForRetry(call, outcome as Failed<T>));
    if (ending) return ending;
    throw AGAIN;
  }, UNTIL_ENDED);
}

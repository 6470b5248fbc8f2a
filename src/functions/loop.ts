import pRetry from 'p-retry';
import type { Middleware } from '../engine/stages/chain.ts';

// The only error that p-retry ever sees, so its own handling of TypeErrors, non-errors, signals and waits never
// applies.
const AGAIN = new Error('again');
const UNTIL_ENDED = {
  retries: Infinity,
  minTimeout: 0,
  shouldRetry: ({ error }: { error: Error }) => error === AGAIN,
};

/** Has p-retry make attempts until one ends the call. */
export const loopInPRetry = <T>(): Middleware<T> => ({
  cycle: (next, call) => pRetry(async () => (await next(call)) ?? Promise.reject(AGAIN), UNTIL_ENDED),
});

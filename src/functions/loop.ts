import pRetry from 'p-retry';
import type { Middleware } from '../engine/stages/chain.ts';

// p-retry treats TypeErrors, non-errors, signals and waits in its own way. It sees only this error, so none of that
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

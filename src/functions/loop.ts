import pRetry from 'p-retry';
import type { Feature } from '../engine/chain.ts';

// p-retry has opinions on TypeErrors, non-errors, signals and waits. It sees only this error, so none of them applies.
const AGAIN = new Error('again');
const UNTIL_ENDED = {
  retries: Infinity,
  minTimeout: 0,
  shouldRetry: ({ error }: { error: Error }) => error === AGAIN,
};

/** Has p-retry make attempts until one ends the call. */
export const loopInPRetry = <T>(): Feature<T> => ({
  cycle: (next, call) => pRetry(async () => (await next(call)) ?? Promise.reject(AGAIN), UNTIL_ENDED),
});

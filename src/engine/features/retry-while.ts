import type { Feature } from '../chain.ts';

/** `retryWhile`: a limit of the user's, beside `maxAttempts`. */
export const retryWhile = <T>(): Feature<T> => ({
  async backoff(next, call, failure) {
    const goesOn = call.policy.retryWhile;
    return !goesOn || (await call.waitFor(() => goesOn(call.context()))) ? next(call, failure) : undefined;
  },
});

import { BODY_IS_LATE, timeoutError } from '../../engine/errors/errors.ts';
import { afterLimit, type Clock } from '../../policy/clock.ts';
import type { RequestTask } from '../request-task.ts';
import type { BodySource } from './source.ts';

/** A time limit in milliseconds, and the error to throw when it is exceeded. */
export interface Limit {
  ms: number;
  error(): Error;
}

type OnTimeout = (error: Error) => void;

/** A source that fails, and closes its connection, if a read takes longer than the limit. */
export const limitReads = (
  source: BodySource,
  { ms, error }: Limit,
  clock: Clock,
  onTimeout?: OnTimeout,
): BodySource => ({
  ...source,
  read: () =>
    new Promise((resolve, reject) => {
      const cancelTimer = afterLimit(clock, ms, () => {
        const timeout = error();
        reject(timeout);
        source.cancel();
        onTimeout?.(timeout);
      });
      source.read().then(resolve, reject).finally(cancelTimer);
    }),
});

/** Limits each read of a source to the policy's `idleTimeout`, or else its `timeout`. */
export function limitSilence(
  source: BodySource,
  { policy, method, url }: RequestTask,
  onTimeout?: OnTimeout,
): BodySource {
  const option = policy.idleTimeout ? 'idleTimeout' : 'timeout';
  const ms = policy[option];
  if (!ms) return source;
  const limit = { ms, error: () => timeoutError({ method, url, lateness: BODY_IS_LATE }, option, ms) };
  return limitReads(source, limit, policy.clock, onTimeout);
}

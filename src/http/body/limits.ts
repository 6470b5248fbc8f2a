import { BODY_IS_LATE, timeoutError } from '../../engine/errors/errors.ts';
import { afterLimit, type Clock } from '../../policy/clock.ts';
import type { RequestTask } from '../request-task.ts';
import type { BodySource } from './source.ts';

/** Milliseconds, and the error for passing them. */
export interface Limit {
  ms: number;
  error(): Error;
}

/** Settles as `work` does, unless the limit passes first. */
export function withinLimit<T>(limit: Limit, clock: Clock, work: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    if (limit.ms <= 0) throw limit.error();
    const result = Promise.resolve(work());
    const cancel = limit.ms < Infinity ? afterLimit(clock, limit.ms, () => reject(limit.error())) : undefined;
    result.then(resolve, reject).finally(cancel);
  });
}

/** A source that fails, and closes its connection, if a read takes longer than the limit. */
export const limitReads = (source: BodySource, limit: Limit, clock: Clock): BodySource => ({
  ...source,
  read: () =>
    withinLimit(limit, clock, () => source.read()).catch((error) => {
      source.cancel();
      throw error;
    }),
});

/** A source that may be silent for as long as the policy's `idleTimeout`, or else its `timeout`. */
export function limitSilence(source: BodySource, { policy, method, url }: RequestTask): BodySource {
  const option = policy.idleTimeout ? 'idleTimeout' : 'timeout';
  const ms = policy[option] || Infinity;
  const limit = { ms, error: () => timeoutError({ method, url, lateness: BODY_IS_LATE }, option, ms) };
  return limitReads(source, limit, policy.clock);
}

import type { Backoff } from '../../backoff/types.ts';

export const MOST_EXTRA = 0.1;

function isJittered(backoff: Backoff): boolean {
  // A backoff of the user's own may lack `toJSON`.
  const spec = backoff.toJSON?.();
  return spec?.type === 'uniform' || (spec?.jitter ?? 'none') !== 'none';
}

/**
 * Lengthens a wait that a server asked for at random, if the backoff has jitter, so that callers do not all retry at
 * once. It adds at most a tenth of the wait, and at most a tenth of the time then left before the deadline.
 */
export function spread(wait: number, policy: { backoff: Backoff; random(): number }, remaining = Infinity): number {
  if (!isJittered(policy.backoff)) return wait;
  return wait + Math.floor(policy.random() * MOST_EXTRA * Math.max(Math.min(wait, remaining - wait), 0));
}

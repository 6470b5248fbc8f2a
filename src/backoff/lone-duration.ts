import type { Backoff } from './types.ts';

/** The endless twin of each backoff that was written as one duration. */
export const endless = new WeakMap<Backoff, Backoff>();

/** Where something else limits the retries, `'1s'` means a second before each, and not a single retry. */
export const repeatIfLone = (backoff: Backoff): Backoff => endless.get(backoff) ?? backoff;

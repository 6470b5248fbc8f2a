import { DEFAULT_STALL_AFTER, type QueueStatus } from './queue-state.ts';
import type { Cause } from './records.ts';

/** A reason why a queue is not moving, which makes it stalled from `at` on. */
export interface Standstill extends Cause {
  kind: 'failures' | 'throttle' | 'no-sender';
  since: number;
  at: number;
}

/**
 * A queue does not move if its tries fail and nothing is delivered, if a throttle keeps reports waiting that are due, or
 * if reports are due and nothing is delivered. This gives the one of these that makes it stalled first.
 */
export function standstillOf(
  { state, hasFailed, readyAt, pending }: QueueStatus,
  now: number,
  own?: number,
): Standstill | undefined {
  const { failingSince, lastFailure, throttledUntil = -Infinity, resumedAt = 0, lastDeliveredAt = 0 } = state;
  const after = own ?? state.stallAfter ?? DEFAULT_STALL_AFTER;
  const found: Omit<Standstill, 'at'>[] = [];
  if (state.paused || !pending) return undefined;
  if (hasFailed && failingSince !== undefined) found.push({ ...lastFailure, kind: 'failures', since: failingSince });
  else if (readyAt !== undefined) {
    const since = Math.max(readyAt, resumedAt, lastDeliveredAt);
    found.push({ kind: 'no-sender', error: 'Reports are due, and no worker that is online takes them', since });
  }
  // A throttle that is renewed again and again counts in its gaps too.
  if (readyAt !== undefined && throttledUntil > now - after) {
    found.unshift({ status: 429, ...lastFailure, kind: 'throttle', since: Math.max(readyAt, resumedAt) });
  }
  const [first] = found.sort((a, b) => a.since - b.since);
  return first && { ...first, at: first.since + after };
}

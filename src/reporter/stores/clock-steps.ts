import { applyUpdate, STEP_TOLERANCE, type StateUpdate, type QueueState } from '../queue/queue-state.ts';

/** While reports are pending, `seenAt` is stored about this often. */
const NOTE_TIME_EVERY = 4000;

/** `seenAt` may be this stale, so after a clock step waits move back this much more, to end early rather than late. */
export const SLACK = 10_000;

/** How far the clock was set back since a process last stored `seenAt`. Stored times must move back as far. */
export function stepBack({ seenAt = -Infinity }: QueueState, now: number): number {
  return seenAt - now > STEP_TOLERANCE ? seenAt - now : 0;
}

/** The fields of a queue's state, and of its notice, that every store moves back when the clock is set back. */
export const STATE_TIMES = ['failingSince', 'throttledUntil', 'lastDeliveredAt', 'recoveredAt', 'resumedAt'] as const;
export const NOTICE_TIMES = ['at', 'since', 'alertAt'] as const;

function movedBack<T extends object>(holder: T, names: readonly (keyof T)[], step: number): T {
  const moved = names.filter((name) => holder[name]).map((name) => [name, (holder[name] as number) - step]);
  return { ...holder, ...Object.fromEntries(moved) };
}

export const afterStep = (state: QueueState, step: number): QueueState => ({
  ...movedBack(state, [...STATE_TIMES, 'seenAt'], step),
  stampFloor: state.lastStamp,
  notice: state.notice && movedBack(state.notice, NOTICE_TIMES, step),
});

const seenAt = (state: QueueState, now: number): QueueState => ({
  ...state,
  seenAt: Math.max(now, state.seenAt ?? now),
});

export const afterAdding = (state: QueueState, now: number, keepLatest?: boolean): QueueState => ({
  ...seenAt(state, now),
  keepsLatest: keepLatest || undefined,
});

/** The state after a round trip. Its JSON is unchanged if nothing needs storing, so an idle sender writes nothing. */
export function afterRoundTrip(
  state: QueueState,
  update: StateUpdate,
  now: number,
  pending: number,
  hasFailed: () => boolean,
): QueueState {
  const next = applyUpdate(state, update);
  if (next.failingSince !== undefined && !hasFailed()) delete next.failingSince;
  const timeIsOld = pending > 0 && now - (state.seenAt ?? 0) >= NOTE_TIME_EVERY;
  return timeIsOld || Object.keys(update).length ? seenAt(next, now) : next;
}

/** `now` plus the time that a request waited for the store. A short wait is ignored, as `now` may be simulated. */
export const lateNow = (now: number, waited: number): number =>
  waited > STEP_TOLERANCE / 2 ? now + Math.floor(waited) : now;

import type { Cause } from './records.ts';

export const DEFAULT_STALL_AFTER = 300_000;

/** A clock is taken to have stepped back when it is this far behind a stored time. */
export const STEP_TOLERANCE = 1000;

/** The latest announcement that a queue has stalled or recovered. */
export interface Notice extends Cause {
  state: 'stalled' | 'ok';
  at: number;
  /** When the queue stopped moving. */
  since: number;
  /** How many reports the queue held. */
  pending?: number;
  /** Set if all the reports that were stuck had one id: that id, and its owner. */
  instanceId?: string | number;
  owner?: string;
  /** When the alert is to be tried, or when the lease on it ends. Unset once the alert has gone out. */
  alertAt?: number;
}

/** The options that shape a request, without their secrets. */
export interface Wire {
  url: string;
  batch: { size: number; bytes: number } | false;
  sign: boolean;
  accept: boolean;
}

/** A failure's cause, with the number of requests in a row that the sender has seen fail. */
type CountedCause = Cause & { inARow?: number };

/** What all processes know about a queue. Times are milliseconds since the epoch. */
export interface QueueState {
  paused?: boolean;
  /** When a pause or a throttle was last ended. */
  resumedAt?: number;
  /** How many times `resume` was called. A sender that sees this change tries one report at once. */
  resumes?: number;
  /** Whether the latest report was made with `keep: 'latest'`. */
  keepsLatest?: boolean;
  /** The end of a pause that the backend asked for. */
  throttledUntil?: number;
  lastDeliveredAt?: number;
  /** When a report that had failed was last delivered. */
  recoveredAt?: number;
  lastFailure?: CountedCause;
  /** The time of the first failure since the last delivery. */
  failingSince?: number;
  /** The `stalled.after` of the process that recorded the failure. The command line uses it. */
  stallAfter?: number;
  notice?: Notice;
  /** The latest time that any process has stored. A clock that is behind it has been set back. */
  seenAt?: number;
  /** The highest `reportedAt` given out. */
  lastStamp?: number;
  /** New reports get a `reportedAt` above this value. */
  stampFloor?: number;
  /** The request options of the pages that use Background Sync. The service worker has to match them. */
  wire?: Wire;
}

/** The changes to the queue's state that a sender has not stored yet. */
export interface StateUpdate {
  deliveredAt?: number;
  recoveredAt?: number;
  /** The latest failure. `since` is the time of the first failure after `deliveredAt`. */
  failure?: CountedCause & { since?: number; stallAfter: number };
  throttledUntil?: number;
}

export function applyUpdate(
  state: QueueState,
  { deliveredAt, recoveredAt, failure, throttledUntil }: StateUpdate,
): QueueState {
  const next = { ...state };
  if (deliveredAt !== undefined) {
    next.lastDeliveredAt = Math.max(deliveredAt, state.lastDeliveredAt ?? 0);
    delete next.failingSince;
  }
  if (recoveredAt) next.recoveredAt = recoveredAt;
  if (failure) next.lastFailure = { status: failure.status, error: failure.error, inARow: failure.inARow };
  if (failure?.since !== undefined && failure.since >= (next.lastDeliveredAt ?? 0)) {
    next.failingSince ??= failure.since;
    next.stallAfter = failure.stallAfter;
  }
  if (throttledUntil) next.throttledUntil = Math.max(throttledUntil, state.throttledUntil ?? 0);
  return next;
}

export type StateChange =
  | { paused: boolean; now: number }
  | Pick<QueueState, 'wire' | 'stallAfter'>
  /** A notice is stored only if the old one is still `expected`, so that just one process acts on it. */
  | { notice: Notice; expected: Notice | undefined };

/** JSON with sorted keys, since a store may return an object's members in another order. */
const sortedJson = (value: object = {}): string => JSON.stringify(value, Object.keys(value).sort());

/** The changed state, or `undefined` if another process has changed the notice first. */
export function applyChange(state: QueueState, change: StateChange): QueueState | undefined {
  if ('notice' in change) {
    return sortedJson(state.notice) === sortedJson(change.expected) ? { ...state, notice: change.notice } : undefined;
  }
  if (!('paused' in change)) return { ...state, ...change };
  if (change.paused) return { ...state, paused: true };
  const resumed = { ...state, resumes: (state.resumes ?? 0) + 1 };
  if (!state.paused && !(state.throttledUntil! > change.now)) return resumed;
  // Time spent paused does not count towards a stall.
  const failingSince = state.paused && state.failingSince !== undefined ? change.now : state.failingSince;
  return { ...resumed, paused: false, resumedAt: change.now, throttledUntil: undefined, failingSince };
}

/** A queue's state with its counts. */
export interface QueueStatus {
  pending: number;
  dead: number;
  oldestAge: number;
  /** Whether any pending report has failed. */
  hasFailed: boolean;
  /** The earliest time at which a pending report can be tried. It may be in the past. */
  readyAt?: number;
  state: QueueState;
}

import type { Cause } from './records.ts';

export const DEFAULT_STALL_AFTER = 300_000;

/** A clock is taken to have stepped back when it is this far behind a stored time. */
export const STEP_TOLERANCE = 1000;

/** The latest notice about a queue. */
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

/** A cause, and how many requests in a row its sender has seen fail. */
type CountedCause = Cause & { inARow?: number };

/** What all processes know about a queue. Times are milliseconds since the epoch. */
export interface QueueState {
  paused?: boolean;
  /** When a pause or a throttle was last ended. */
  resumedAt?: number;
  /** How often `resume` was called, each of which has one report tried. */
  resumes?: number;
  /** Whether the latest report was made with `keep: 'latest'`. */
  keepsLatest?: boolean;
  /** The end of a pause that the backend asked for. */
  throttledUntil?: number;
  lastDeliveredAt?: number;
  /** When a report that had failed was last delivered. */
  recoveredAt?: number;
  lastFailure?: CountedCause;
  /** The first failure since the last delivery. */
  failingSince?: number;
  /** The `stalled.after` of the process that saw that failure. */
  stallAfter?: number;
  notice?: Notice;
  /** The latest time that a process has stored, by which a clock that steps back is noticed. */
  seenAt?: number;
  /** The highest `reportedAt` given out. */
  lastStamp?: number;
  /** New reports get times above this one. */
  stampFloor?: number;
  /** How the pages that ask for Background Sync send, which a service worker has to match. */
  wire?: Wire;
}

/** What a sender has learnt since it last told the store. */
export interface StateUpdate {
  deliveredAt?: number;
  recoveredAt?: number;
  /** The latest failure, and the time of the first since `deliveredAt`. */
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

/** A store may give an object's members back in another order. */
const sortedJson = (value: object = {}): string => JSON.stringify(value, Object.keys(value).sort());

/** The changed state, or nothing if another process came first. */
export function applyChange(state: QueueState, change: StateChange): QueueState | undefined {
  if ('notice' in change) {
    return sortedJson(state.notice) === sortedJson(change.expected) ? { ...state, notice: change.notice } : undefined;
  }
  if (!('paused' in change)) return { ...state, ...change };
  if (change.paused) return { ...state, paused: true };
  const resumed = { ...state, resumes: (state.resumes ?? 0) + 1 };
  if (!state.paused && !(state.throttledUntil! > change.now)) return resumed;
  // Time spent paused is no stall.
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
  /** When the first report could be, or can be, tried. */
  readyAt?: number;
  state: QueueState;
}

import { causeText } from '../queue/cause-text.ts';
import type { QueueStatus, StateChange } from '../queue/queue-state.ts';
import type { Death, Report } from '../queue/records.ts';
import { standstillOf } from '../queue/stall.ts';
import type { Filter } from './filter.ts';
import type { DeadLetter, PendingReport, ReporterHealth, ReporterStats } from './types.ts';

export const PAGE = 100;

/** What a redrive has done. `skipsSuperseded` says whether the superseded dead letters were left alone. */
export interface RedriveResult {
  count: number;
  superseded: number;
  skipsSuperseded: boolean;
}

/** The operations that inspect and control a queue. Reporters and the command line both use them. */
export interface Admin {
  now(): number;
  status(): Promise<QueueStatus>;
  owedAlerts(): Promise<number>;
  /** Counts the dead letters that are not superseded. Absent on BullMQ, which cannot tell. */
  unresolved?(): Promise<number>;
  changeState(change: StateChange): Promise<boolean>;
  /** The age of the oldest pending report, not counting the time that a report waits for its own `delay`. */
  lateness(status: QueueStatus): Promise<number>;
  /** Each of `ids` is an instance id encoded as JSON. */
  pending(ids?: readonly string[]): AsyncIterable<PendingReport>;
  deadLetters(filter: Filter): AsyncIterable<DeadLetter>;
  /** `redrive` and `discard` tell `onProgress` the count so far. */
  redrive(filter: Filter, onProgress?: (count: number) => void): Promise<RedriveResult>;
  discard(filter: Filter, onProgress?: (count: number) => void): Promise<number>;
  skip(keys: readonly string[]): Promise<number>;
  cancel(keys: readonly string[]): Promise<number>;
}

/** The warning for a redrive that found superseded dead letters. */
export const supersededText = ({ superseded, skipsSuperseded }: Omit<RedriveResult, 'count'>): string =>
  skipsSuperseded
    ? `${superseded} superseded and left alone, since a later report of the same id has been made`
    : `${superseded} superseded and redriven all the same, so an older state may overwrite a newer one`;

export const statsOf = ({ pending, dead, oldestAge }: QueueStatus): ReporterStats => ({ pending, dead, oldestAge });

/** `stallAfter` is the reporter's `stalled.after`. The command line omits it, and the stored value applies. */
export async function healthOf(admin: Admin, stallAfter?: number, reading = admin.status()): Promise<ReporterHealth> {
  const [status, owedAlerts] = await Promise.all([reading, admin.owedAlerts()]);
  const unresolved = status.dead && Math.min((await admin.unresolved?.()) ?? Infinity, status.dead);
  const now = admin.now();
  const { paused, lastDeliveredAt, lastFailure, throttledUntil = 0 } = status.state;
  const lastError = lastFailure && causeText(lastFailure);
  const standstill = standstillOf(status, now, stallAfter);
  const throttle = throttledUntil > now && { throttledUntil };
  const facts = { ...statsOf(status), lastDeliveredAt, lastError, owedAlerts, unresolved, ...throttle };
  if (paused) return { ...facts, state: 'paused' };
  if (standstill && standstill.at <= now) return { ...facts, state: 'stalled', cause: causeText(standstill) };
  return status.hasFailed || throttle ? { ...facts, state: 'retrying', cause: lastError } : { ...facts, state: 'ok' };
}

export function deadLetterOf(
  { key, body, reportedAt }: Pick<Report, 'key' | 'body' | 'reportedAt'>,
  death: Death,
  superseded?: boolean,
): DeadLetter {
  const { attempts, reason, status, error, detail, owner, diedAt } = death;
  const instance = JSON.parse(body) as DeadLetter['instance'];
  return { key, instance, attempts, reason, status, error, detail, owner, reportedAt, diedAt, superseded };
}

export function pendingReportOf({ key, body, attempts, setback }: Report, nextTryAt: number): PendingReport {
  const instance = JSON.parse(body) as PendingReport['instance'];
  return { key, instance, attempts, nextTryAt, status: setback?.status, error: setback?.error };
}

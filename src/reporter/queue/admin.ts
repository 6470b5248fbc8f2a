import { duration } from '../../backoff/duration.ts';
import { refuse } from '../../config/config-error.ts';
import { listOf, oneOf, shape, text } from '../../config/readers.ts';
import type { FailureReason } from '../../policy/events.ts';
import { statusRange } from '../../policy/retry-on.ts';
import { causeText } from './cause-text.ts';
import type { QueueStatus, StateChange } from './queue-state.ts';
import type { Death, Report } from './records.ts';
import { standstillOf } from './stall.ts';
import type { DeadLetter, PendingReport, ReporterHealth, ReporterStats } from '../api/types.ts';

export const PAGE = 100;

/** Which dead letters to act on: those with these keys, or those that pass a test. */
export type Selection = readonly string[] | ((death: Death) => boolean);

/** Looking at a queue and steering it: what reporters and the command line share. */
export interface Admin {
  now(): number;
  status(): Promise<QueueStatus>;
  owedAlerts(): Promise<number>;
  changeState(change: StateChange): Promise<boolean>;
  pending(): AsyncIterable<PendingReport>;
  deadLetters(): AsyncIterable<DeadLetter>;
  /** These two tell `onProgress` the count so far. */
  redrive(selection: Selection, onProgress?: (count: number) => void): Promise<number>;
  discard(selection: Selection, onProgress?: (count: number) => void): Promise<number>;
  skip(keys: readonly string[]): Promise<number>;
}

export const statsOf = ({ pending, dead, oldestAge }: QueueStatus): ReporterStats => ({ pending, dead, oldestAge });

/** `stallAfter` is the reporter's own option. The command line goes by the one that is stored. */
export async function healthOf(admin: Admin, stallAfter?: number): Promise<ReporterHealth> {
  const [status, owedAlerts] = await Promise.all([admin.status(), admin.owedAlerts()]);
  const now = admin.now();
  const { paused, lastDeliveredAt, lastFailure, throttledUntil = 0 } = status.state;
  const lastError = lastFailure && causeText(lastFailure);
  const standstill = standstillOf(status, now, stallAfter);
  const throttle = throttledUntil > now && { throttledUntil };
  const facts = { ...statsOf(status), lastDeliveredAt, lastError, owedAlerts, ...throttle };
  if (paused) return { ...facts, state: 'paused' };
  if (standstill && standstill.at <= now) return { ...facts, state: 'stalled', cause: causeText(standstill) };
  return status.hasFailed || throttle ? { ...facts, state: 'retrying', cause: lastError } : { ...facts, state: 'ok' };
}

export function deadLetterOf(
  { key, body, reportedAt }: Pick<Report, 'key' | 'body' | 'reportedAt'>,
  death: Death,
): DeadLetter {
  const { attempts, reason, status, error, detail, owner, diedAt } = death;
  const instance = JSON.parse(body) as DeadLetter['instance'];
  return { key, instance, attempts, reason, status, error, detail, owner, reportedAt, diedAt };
}

export function pendingReportOf({ key, body, attempts, setback }: Report, nextTryAt: number): PendingReport {
  const instance = JSON.parse(body) as PendingReport['instance'];
  return { key, instance, attempts, nextTryAt, status: setback?.status, error: setback?.error };
}

export const readKeys = (keys: unknown): string[] => [...new Set(listOf(text)(keys, 'keys'))];

const REASONS: FailureReason[] = ['attempts', 'not-retryable', 'retry-after', 'skipped'];
const ISO_DATE = /^\d{4}-\d\d-\d\d/;

function readSince(value: unknown, path: string, now: number): number {
  if (typeof value === 'string' && !ISO_DATE.test(value)) return now - duration(value, path);
  const time = typeof value === 'string' ? Date.parse(value) : Number(value ?? NaN);
  return Number.isFinite(time) ? time : refuse(path, value, 'a date, or a time ago such as "2h"');
}

/** Reads what `redrive` takes: nothing, keys, or a filter. */
export function readSelection(given: unknown, now: number): Selection {
  if (Array.isArray(given)) return readKeys(given);
  if (typeof given === 'string' || given instanceof Set) refuse('keys', given, 'a list');
  const {
    since = -Infinity,
    status,
    reason,
  } = shape({
    since: (value, path) => readSince(value, path, now),
    status: (value, path) => [value].flat().flatMap((entry) => statusRange(entry, path)),
    reason: oneOf(REASONS),
  })(given === undefined ? {} : given, '');
  return (death) =>
    death.diedAt >= since && (!status || status.includes(death.status!)) && (!reason || death.reason === reason);
}

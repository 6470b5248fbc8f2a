import { duration } from '../../backoff/duration.ts';
import { ConfigError, refuse } from '../../config/config-error.ts';
import { flag, listOf, matching, oneOf, shape, text } from '../../config/readers.ts';
import type { FailureReason } from '../../policy/events.ts';
import { statusRange } from '../../policy/retry-on.ts';
import type { Death } from '../queue/records.ts';

/** Which dead letters to list or act on: those with `keys`, or else those that fit every other member. */
export interface Filter {
  keys?: readonly string[];
  /** Instance ids, each encoded as JSON. */
  ids?: readonly string[];
  since?: number;
  status?: number[];
  reason?: FailureReason;
  superseded?: boolean;
}

/** Whether a dead letter fits a filter's id, time, status and reason. */
export const fits = ({ ids, since = -Infinity, status, reason }: Filter, id: string, death: Death): boolean =>
  (!ids || ids.includes(id)) &&
  death.diedAt >= since &&
  (!status || status.includes(death.status!)) &&
  (!reason || death.reason === reason);

export const readKeys = (keys: unknown): string[] => [...new Set(listOf(text)(keys, 'keys'))];

const REASONS: FailureReason[] = ['attempts', 'not-retryable', 'retry-after', 'skipped'];
const ISO_DATE = /^\d{4}-\d\d-\d\d/;

function readSince(value: unknown, path: string, now: number): number {
  if (typeof value === 'string' && !ISO_DATE.test(value)) return now - duration(value, path);
  const time = typeof value === 'string' ? Date.parse(value) : Number(value ?? NaN);
  return Number.isFinite(time) ? time : refuse(path, value, 'a date, or a time ago such as "2h"');
}

const isId = matching((value) => typeof value === 'string' || Number.isFinite(value), 'text or a number');
const readId = (value: unknown, path: string): string[] => [JSON.stringify(isId(value, path))];

export const readPendingFilter = (given: unknown = {}): string[] | undefined => shape({ id: readId })(given, '').id;

export function readFilter(given: unknown = {}, now: number): Filter {
  const { id: ids, ...rest } = shape({
    id: readId,
    since: (value, path) => readSince(value, path, now),
    status: (value, path) => [value].flat().flatMap((entry) => statusRange(entry, path)),
    reason: oneOf(REASONS),
    superseded: flag,
  })(given, '');
  return { ...rest, ids };
}

/** Reads the arguments of `redrive`: nothing, a filter, or keys with an optional `{ superseded: false }`. */
export function readSelection(given: unknown, options: unknown, now: number): Filter {
  if (typeof given === 'string' || given instanceof Set) refuse('keys', given, 'a list');
  if (!Array.isArray(given)) return readFilter(given, now);
  const superseded = matching<false>((value) => value === false, 'false beside keys');
  // When `redrive` is a callback of `map`, `options` is the array index, and is ignored.
  return { ...(typeof options === 'object' && shape({ superseded })(options, '')), keys: readKeys(given) };
}

/** Reads the argument of `discard`: keys, or a filter with at least one member. */
export function readKeysOrFilter(given: unknown, now: number): Filter {
  const filter = readSelection(given ?? refuse('keys', given, 'a list, or a filter'), undefined, now);
  // A member that is unset by mistake would widen the filter, and a discard cannot be undone.
  const [unset] = Object.entries(given as object).find(([, value]) => value === undefined) ?? [];
  if (unset) refuse(unset, undefined, 'a value, or the member left out');
  if (Object.values(filter).some((member) => member !== undefined)) return filter;
  throw new ConfigError(
    'filter',
    'expected at least one member, since an empty filter would discard every dead letter',
  );
}

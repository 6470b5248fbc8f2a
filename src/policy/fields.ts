import { duration, positiveDuration } from '../backoff/duration.ts';
import { readBackoff } from '../backoff/read-backoff.ts';
import { refuse } from '../config/config-error.ts';
import { asGroup, callable, flag, limitFrom, listOf, orFalse, shape, text, type Reader } from '../config/readers.ts';
import { clock, hook, logger } from './common-fields.ts';
import { method } from './method.ts';
import type { EntryReaders } from './entry-readers.ts';
import { errorMatcher, statusList } from './retry-on.ts';

/** Option readers outside mini: durations may be text, `true` means a group's defaults, and typos get a hint. */
export const FULL_READERS: EntryReaders = {
  group: (fields) => asGroup((value, path) => shape(fields)(value === true ? {} : value, path)),
  duration,
  positiveDuration,
  timeLimit: (value, path) =>
    value === 0 || value === Infinity || /^0+[a-z]*$/.test(String(value))
      ? refuse(path, value, 'a duration above 0, or false for no limit')
      : positiveDuration(value, path),
};

/** The readers of the options that belong to no feature. */
export const CORE_FIELDS = {
  maxAttempts: limitFrom(1),
  backoff: readBackoff,
  timeout: orFalse(FULL_READERS.timeLimit),
  deadline: orFalse(FULL_READERS.timeLimit),
  retryOn: asGroup(
    shape({
      statuses: statusList,
      methods: listOf(method),
      unsent: flag,
      include: listOf(errorMatcher),
      exclude: listOf(errorMatcher),
      when: hook,
    }),
  ),
  idempotencyKey: flag,
  retryAfter: orFalse(FULL_READERS.group({ max: duration, shared: flag, statuses: statusList })),
  logger,
  alert: hook,
  owner: text,
  label: text,
  clock,
  random: callable as Reader<() => number>,
};

import type { Backoff } from '../backoff/types.ts';
import {
  asGroup,
  callable,
  flag,
  limitFrom,
  listOf,
  matching,
  orFalse,
  plainShape,
  type Reader,
} from '../config/readers.ts';
import { defaultWait } from '../policy/layers.ts';
import { MINI_FEATURES } from '../policy/policy.ts';
import { errorMatcher, statusList } from '../policy/retry-on.ts';

type WaitBefore = (n: number, cause: unknown, random: () => number) => number | undefined;

/** A partial Backoff, with only the members that the engine uses. */
const scheduleOf = (waitBefore: WaitBefore, jitter?: 'equal'): Backoff =>
  ({
    start: (retries: number, random: () => number) => ({
      next: (cause: unknown) => waitBefore(++retries, cause, random),
    }),
    toJSON: () => ({ jitter }),
  }) as Backoff;

export const DEFAULT_BACKOFF = scheduleOf(
  (n, cause, random) => (Math.min(defaultWait(n, cause), 10_000) * (1 + random())) / 2,
  'equal',
);

const isTime = (value: unknown): boolean => Number.isFinite(value) && (value as number) >= 0;
export const time = matching<number>(isTime, 'a number of milliseconds');
export const positiveTime = matching<number>((value) => value && isTime(value), 'a number of milliseconds above 0');

const schedule = matching<Backoff>((value) => Object(value).start, 'a function or a schedule');

const backoff: Reader<Backoff> = (value, path) => {
  if (typeof value !== 'function') return schedule(value, path);
  return scheduleOf((n, cause) => {
    const wait: unknown = value(n, cause);
    return wait === undefined ? wait : time(wait, `${path}(${n})`);
  });
};

export const POLICY_FIELDS = {
  maxAttempts: limitFrom(1),
  backoff,
  timeout: orFalse(positiveTime),
  deadline: orFalse(positiveTime),
  idempotencyKey: flag,
  retryOn: asGroup(
    plainShape({
      statuses: statusList,
      methods: listOf((method) => String(method).toUpperCase()),
      include: listOf(errorMatcher),
      exclude: listOf(errorMatcher),
      when: orFalse(callable),
    }),
  ),
};

const off = matching<false>((value) => value === false, 'false');

/** The options of an endpoint or a call. */
export const NARROW_FIELDS = { ...POLICY_FIELDS, ...Object.fromEntries(MINI_FEATURES.map((key) => [key, off])) };

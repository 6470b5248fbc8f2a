import { duration, positiveDuration } from '../backoff/duration.ts';
import { readBackoff, repeatIfLone } from '../backoff/read-backoff.ts';
import { refuse } from '../config/config-error.ts';
import {
  below,
  callable,
  countFrom,
  flag,
  isObject,
  limitFrom,
  listOf,
  matching,
  numberFrom,
  orFalse,
  record,
  shape,
  text,
  type Reader,
  type Shaped,
} from '../config/readers.ts';
import { nearest } from '../config/spelling.ts';
import type { Clock } from './clock.ts';
import type { Listener, Logger } from './events.ts';
import type { ErrorMatcher } from './options.ts';
import type { BackoffRule } from './policy.ts';
import type { Telemetry } from './telemetry.ts';

export const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE', 'QUERY'];
export const LISTENER_METHODS = ['onStart', 'onError', 'onRetry', 'onSuccess', 'onEnd', 'onBreaker'];

/** Any HTTP method, unless it looks like a slip for a common one. */
export const method: Reader<string> = (value, path) => {
  const name = text(value, path).toUpperCase();
  const likely = nearest(name, [...SAFE_METHODS, 'POST', 'PATCH']) ?? name;
  return likely === name && /^[A-Z-]+$/.test(name)
    ? name
    : refuse(path, value, `a method such as "${likely === name ? 'GET' : likely}"`);
};

const STATUS = /^[1-5](\d\d|xx)$/i;

export const statusRange: Reader<number[]> = (value, path) =>
  STATUS.test(String(value))
    ? Number(value)
      ? [Number(value)]
      : Array.from({ length: 100 }, (_, index) => parseInt(value as string) * 100 + index)
    : refuse(path, value, 'a status such as 503 or "5xx"');

const errorMatcher = matching(
  (value) => (typeof value === 'function' ? value.prototype : /string|number/.test(typeof value)),
  'an error class, name or code',
);

export const statusList: Reader<readonly number[]> = (value, path) =>
  Object.freeze(listOf(statusRange)(value, path).flat());

/** A number such as 429 is a status, and an error's code too. */
const backoffRule: Reader<BackoffRule> = (value, path) => {
  // A call's options are read again when they are laid over ky's.
  if (isObject(value) && 'statuses' in value && Object.isFrozen(value)) return value as unknown as BackoffRule;
  const { on, use } = shape({ on: (given) => given, use: (given) => given })(value, path);
  const errors = [on].flat().map((entry) => errorMatcher(entry, below(path, 'on')) as ErrorMatcher);
  const statuses = errors.filter((entry) => STATUS.test(String(entry))).flatMap((entry) => statusRange(entry, path));
  return Object.freeze({ statuses, errors, use: repeatIfLone(readBackoff(use, below(path, 'use'))) });
};

const timeLimit: Reader<number | false> = (value, path) =>
  value === 0 || value === Infinity || /^0+[a-z]*$/.test(String(value))
    ? refuse(path, value, 'a duration above 0, or false for no limit')
    : orFalse(positiveDuration)(value, path);

const recovery: Reader<unknown> = (value, path) => {
  const { on, use } = shape({ on: errorMatcher, use: callable })(value, path);
  return { on: errorMatcher(on, `${path}.on`), use: callable(use, `${path}.use`) };
};

const withMethods = <T>(...names: string[]): Reader<T> =>
  matching(
    (value) => names.every((name) => typeof Object(value)[name] === 'function'),
    `an object with ${names.join('(), ')}()`,
  );

export const logger = orFalse(withMethods<Logger>('error'));
export const clock = withMethods<Clock>('now', 'setTimeout', 'clearTimeout');
export const hook = orFalse(callable);

/** A listener may hold state of its own, so only the keys that look like events are checked. */
export const listeners =
  (names: string[]): Reader<readonly Listener[]> =>
  (value, path) =>
    listOf((listener, at) => {
      const events = Object.entries(record(listener, at)).filter(
        ([key]) => /^on[A-Z]/.test(key) || nearest(key, names),
      );
      shape(Object.fromEntries(names.map((name) => [name, callable])))(Object.fromEntries(events), at);
      return listener as Listener;
    })(isObject(value) ? [value] : value, path);

/** A group of options that `false` turns off and `true` turns on with its defaults. */
const group = <F extends Record<string, Reader<unknown>>>(fields: F): Reader<Shaped<F> | false> =>
  orFalse((value, path) => shape(fields)(value === true ? {} : value, path));

const concurrencyLimit = matching<number | 'adaptive'>(
  (value) => value === 'adaptive' || (Number.isInteger(value) && (value as number) >= 1),
  'a whole number from 1, or "adaptive"',
);
const concurrency = group({ limit: concurrencyLimit, queue: limitFrom(0) });

export const RATE_FIELDS = { limit: countFrom(1), per: positiveDuration };

export const POLICY_FIELDS = {
  maxAttempts: limitFrom(1),
  backoff: readBackoff,
  backoffOn: orFalse(listOf(backoffRule)),
  timeout: timeLimit,
  deadline: timeLimit,
  retryWhile: hook,
  readBody: flag,
  retryOn: shape({
    statuses: statusList,
    methods: listOf(method),
    unsent: flag,
    include: listOf(errorMatcher),
    exclude: listOf(errorMatcher),
    when: hook,
  }),
  idempotencyKey: flag,
  retryAfter: group({ max: duration, shared: flag }),
  breaker: group({ failures: countFrom(1), outOf: countFrom(1), window: positiveDuration, resetTimeout: duration }),
  budget: group({ ratio: numberFrom(0), perSecond: numberFrom(0) }),
  concurrency: (value: unknown, path: string) => concurrency(value === 'adaptive' ? { limit: value } : value, path),
  rate: group(RATE_FIELDS),
  hedge: group({ after: duration, max: countFrom(1) }),
  beforeAttempt: hook,
  recover: (value: unknown, path: string) => (Array.isArray(value) ? listOf(recovery) : hook)(value, path),
  listeners: listeners(LISTENER_METHODS),
  logger,
  alert: hook,
  owner: text,
  label: text,
  telemetry: orFalse(matching<Telemetry>((value) => Object(value).traceCall, 'otel(), from resilient-client/otel')),
  clock,
  random: callable,
};

/** The checked options of one level: a client, an endpoint or a call. */
export type Layer = Shaped<typeof POLICY_FIELDS>;

export const readLayer: Reader<Layer> = shape(POLICY_FIELDS);

/** Checks what only shows once the layers are merged. */
export function checkMerged({ breaker, concurrency, rate, hedge }: Layer, path: string): void {
  if (breaker) countFrom(breaker.failures!)(breaker.outOf, below(path, 'breaker.outOf'));
  if (concurrency) concurrencyLimit(concurrency.limit, below(path, 'concurrency.limit'));
  if (rate) RATE_FIELDS.limit(rate.limit, below(path, 'rate.limit'));
  if (rate) RATE_FIELDS.per(rate.per, below(path, 'rate.per'));
  if (hedge) duration(hedge.after, below(path, 'hedge.after'));
}

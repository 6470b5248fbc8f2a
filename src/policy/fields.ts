import { duration, positiveDuration } from '../backoff/duration.ts';
import { readBackoff } from '../backoff/read-backoff.ts';
import { refuse } from '../config/config-error.ts';
import {
  below,
  callable,
  countFrom,
  flag,
  limitFrom,
  listOf,
  matching,
  numberFrom,
  orFalse,
  shape,
  text,
  type Reader,
  type Shaped,
} from '../config/readers.ts';
import {
  backoffOn,
  clock,
  hook,
  LISTENER_METHODS,
  listeners,
  logger,
  RATE_FIELDS,
  telemetry,
  wholeRate,
} from './common-fields.ts';
import { readAuth } from './auth.ts';
import { readBases } from './failover.ts';
import { method } from './method.ts';
import { errorMatcher, statusList } from './retry-on.ts';

const timeLimit: Reader<number | false> = (value, path) =>
  value === 0 || value === Infinity || /^0+[a-z]*$/.test(String(value))
    ? refuse(path, value, 'a duration above 0, or false for no limit')
    : orFalse(positiveDuration)(value, path);

const recovery: Reader<unknown> = (value, path) => {
  const { on, use } = shape({ on: errorMatcher, use: callable })(value, path);
  return { on: errorMatcher(on, `${path}.on`), use: callable(use, `${path}.use`) };
};

/** A group of options that `false` turns off and `true` turns on with its defaults. */
const group = <F extends Record<string, Reader<unknown>>>(fields: F): Reader<Shaped<F> | false> =>
  orFalse((value, path) => shape(fields)(value === true ? {} : value, path));

const concurrencyLimit = matching<number | 'adaptive'>(
  (value) => value === 'adaptive' || (Number.isInteger(value) && (value as number) >= 1),
  'a whole number from 1, or "adaptive"',
);
const concurrency = group({ limit: concurrencyLimit, queue: limitFrom(0) });

export const POLICY_FIELDS = {
  maxAttempts: limitFrom(1),
  backoff: readBackoff,
  backoffOn,
  timeout: timeLimit,
  deadline: timeLimit,
  retryWhile: hook,
  readBody: flag,
  resume: flag,
  idleTimeout: timeLimit,
  waitOnline: flag,
  failover: orFalse(readBases),
  auth: orFalse(readAuth),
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
  telemetry,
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
  if (rate) wholeRate(rate, below(path, 'rate'));
  if (hedge) duration(hedge.after, below(path, 'hedge.after'));
}

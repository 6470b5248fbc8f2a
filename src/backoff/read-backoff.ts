import { refuse } from '../config/config-error.ts';
import { below, isObject, limitFrom, numberFrom, oneOf, shape, text, type Reader } from '../config/readers.ts';
import { customCurve, exponentialCurve, fibonacciCurve, linearCurve, sequenceCurve, uniformCurve } from './curves.ts';
import { duration, UNITS, type DurationUnit } from './duration.ts';
import { endless } from './lone-duration.ts';
import { NAMED_SCHEDULES } from './named-schedules.ts';
import { JITTERS, madeSchedules, schedule } from './schedule.ts';
import { readSequence } from './sequence-text.ts';
import type { Backoff, BackoffSpec, Jitter } from './types.ts';

const COMMON = {
  type: text,
  max: duration,
  maxRetries: limitFrom(0),
  jitter: oneOf(Object.keys(JITTERS) as Jitter[]),
};

/** Reads a spec's options over their defaults. */
const read = <F extends Record<string, Reader<unknown>>, D>(spec: unknown, path: string, fields: F, defaults: D) => ({
  type: '',
  ...defaults,
  ...shape({ ...COMMON, ...fields })(spec, path),
});

const TYPES: Record<BackoffSpec['type'], Reader<Backoff>> = {
  none: (spec, path) => schedule(linearCurve(0, 0), read(spec, path, {}, {})),
  fixed(spec, path) {
    const options = read(spec, path, { delay: duration }, { delay: 5000 });
    return schedule(linearCurve(options.delay, 0), options);
  },
  linear(spec, path) {
    const fields = { initial: duration, step: duration, stepFactor: numberFrom(0) };
    const options = read(spec, path, fields, { initial: 2000 });
    const { initial, stepFactor } = options;
    if (stepFactor === undefined) return schedule(linearCurve(initial, (options.step ??= 3000)), options);
    if ('step' in options) refuse(below(path, 'stepFactor'), stepFactor, 'step or stepFactor, not both');
    return schedule(linearCurve(initial, initial * stepFactor), options);
  },
  exponential(spec, path) {
    const fields = { initial: duration, multiplier: numberFrom(1) };
    const options = read(spec, path, fields, { initial: 2000, multiplier: 2 });
    options.max ??= Math.max(options.initial, 600_000);
    return schedule(exponentialCurve(options.initial, options.multiplier), options);
  },
  fibonacci(spec, path) {
    const options = read(spec, path, { initial: duration }, { initial: 1000 });
    return schedule(fibonacciCurve(options.initial), options);
  },
  uniform(spec, path) {
    const options = read(spec, path, { min: duration }, { min: 500, max: 1500 });
    if (options.min > options.max) refuse(below(path, 'min'), options.min, `at most max (${options.max})`);
    return schedule(uniformCurve(options.min, options.max), options);
  },
  sequence(spec, path) {
    const fields = { delays: (value: unknown) => value, separator: text, unit: oneOf(Object.keys(UNITS)) };
    const { delays, separator, unit, ...options } = read(spec, path, fields, {});
    const stretches = readSequence(delays, path, unit as DurationUnit, separator);
    const written = { ...options, delays: stretches.map(([wait, n]) => (n > 1 ? `${wait}ms{${n}}` : wait)) };
    return schedule(sequenceCurve(stretches), written);
  },
};

function readShorthand(value: string | number, path: string): Backoff {
  const name = /^\s*(?:presets\.)?([a-z]+)\s*$/i.exec(String(value))?.[1];
  if (name && typeof value === 'string') {
    if (Object.hasOwn(TYPES, name)) refuse(path, value, `{ type: "${name}" }, or in code ${name}()`);
    const names = Object.keys(NAMED_SCHEDULES) as (keyof typeof NAMED_SCHEDULES)[];
    return readBackoff(NAMED_SCHEDULES[oneOf(names)(name, path)], path);
  }
  const backoff = readBackoff({ type: 'sequence', delays: value }, path);
  if (backoff.maxRetries === 1 && !String(value).includes('{')) {
    endless.set(backoff, readBackoff({ type: 'fixed', delay: backoff.elapsed(1) }, path));
  }
  return backoff;
}

/** Returns a Backoff unchanged. Rebuilds a spread copy, such as `{ ...fixed(), max }`, to apply its options. */
function readBackoffObject(value: Record<string, unknown>, path: string): Backoff {
  const made = madeSchedules.get(value.start as object);
  if (!made || made.backoff === (value as unknown)) return value as unknown as Backoff;
  const changes = Object.entries(value).filter(([key, member]) => member !== made.backoff[key as keyof Backoff]);
  const spec = { ...made.backoff.toJSON(), ...Object.fromEntries(changes) };
  return (spec.type as string) === 'custom' ? schedule(made.curve, read(spec, path, {}, {})) : readBackoff(spec, path);
}

export const readBackoff: Reader<Backoff> = (value, path) => {
  if (typeof value === 'string' || typeof value === 'number') return readShorthand(value, path);
  if (Array.isArray(value)) return readBackoff({ type: 'sequence', delays: value }, path);
  if (typeof value === 'function') {
    const curve = customCurve((n, _draw, cause) => {
      const wait: unknown = value(n, cause);
      return wait === undefined ? wait : duration(wait, `${path}(${n})`);
    });
    return schedule(curve, { type: 'custom' });
  }
  if (!isObject(value)) refuse(path, value, 'a backoff, or waits such as "1s 5s 10s{3}"');
  if (typeof value.start === 'function') return readBackoffObject(value, path);
  return TYPES[oneOf(Object.keys(TYPES) as BackoffSpec['type'][])(value.type, below(path, 'type'))](value, path);
};

import { countFrom } from '../config/readers.ts';
import type { Curve } from './curves.ts';
import { LONGEST } from './duration.ts';
import type { Backoff, BackoffRun, BackoffSpec, Jitter } from './types.ts';

type Range = (wait: number, next: number, first: number, previous: number) => [low: number, high: number];

export const JITTERS: Record<Jitter, Range> = {
  none: (wait) => [wait, wait],
  full: (wait) => [0, wait],
  equal: (wait) => [wait / 2, wait],
  decorrelated: (_wait, _next, first, previous) => [first, Math.max(first, previous * 3)],
  upward: (wait, next) => [wait, Math.max(wait, next)],
};

/** Each schedule by its `start`, which a spread copy shares. */
export const madeSchedules = new WeakMap<object, { backoff: Backoff; curve: Curve }>();

/** Adds a cap, an end and jitter to a curve. */
export function schedule(
  curve: Curve,
  spec: { type: string; max?: number; maxRetries?: number; jitter?: Jitter },
): Backoff {
  const { max = LONGEST, jitter = 'none' } = spec;
  const maxRetries = Math.min(spec.maxRetries ?? Infinity, curve.length ?? Infinity);
  const json = JSON.stringify(spec, (_, value: unknown) => (value === Infinity ? undefined : value));

  // The cap also applies before jitter. Otherwise all late waits would be exactly `max`, and clients would move in step.
  const capped = (n: number, draw = 0.5, cause?: unknown): number | undefined => {
    const wait = curve.wait(n, draw, cause);
    return wait && Math.min(wait, max);
  };
  const elapsed = (n: number): number => (n >= 1 ? curve.sum(Math.floor(Math.min(n, maxRetries, LONGEST)), max) : 0);

  function start(retries = 0, random = Math.random): BackoffRun {
    const resumedAt = countFrom(0)(retries, 'retries');
    let waited = 0;
    let previous: number | undefined;
    return {
      next(cause) {
        const wait = retries < maxRetries ? capped(retries + 1, random(), cause) : undefined;
        if (wait === undefined) return wait;
        // A function of the user's is asked once per retry, and has no jitter.
        const near = (n: number): number => (jitter === 'none' ? wait : (capped(n) ?? wait));
        const [low, high] = JITTERS[jitter](wait, near(retries + 2), near(1), previous ?? near(retries || 1));
        previous = Math.min(low + random() * (high - low), max);
        waited += previous;
        retries++;
        return previous;
      },
      get retries() {
        return retries;
      },
      get elapsed() {
        return elapsed(resumedAt) + waited;
      },
    };
  }

  const backoff = Object.freeze({
    delay: (n: number) => (n >= 1 ? start(Math.floor(Math.min(n, LONGEST)) - 1).next() : 0),
    elapsed,
    start,
    maxRetries,
    toJSON: () => JSON.parse(json) as BackoffSpec,
  });
  madeSchedules.set(start, { backoff, curve });
  return backoff;
}

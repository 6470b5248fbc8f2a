import type { Stretch } from './sequence-text.ts';

/** The maths of a schedule, before jitter. */
export interface Curve {
  /** Wait n (from 1), uncapped. `draw`, from 0 to 1, picks among the waits of a random curve. */
  wait(n: number, draw: number, cause?: unknown): number | undefined;
  /** The sum of the first n waits, each capped at `max`. */
  sum(n: number, max: number): number;
  length?: number;
}

/** A curve that never shrinks, with a closed form for its uncapped sum. Bisection finds where the cap begins. */
const growing = (wait: (n: number) => number, total: (n: number) => number): Curve => ({
  // 0 × Infinity is NaN, and means 0 here.
  wait: (n) => wait(n) || 0,
  sum(n, max) {
    let uncapped = 0;
    for (let step = 2 ** 52; step >= 1; step /= 2) {
      if (uncapped + step <= n && !(wait(uncapped + step) > max)) uncapped += step;
    }
    return (total(uncapped) || 0) + (n - uncapped) * max;
  },
});

export const linearCurve = (initial: number, step: number): Curve =>
  growing(
    (n) => initial + (n - 1) * step,
    (n) => n * initial + (step * n * (n - 1)) / 2,
  );

export const exponentialCurve = (initial: number, multiplier: number): Curve =>
  growing(
    (n) => initial * multiplier ** (n - 1),
    (n) => initial * (multiplier === 1 ? n : (multiplier ** n - 1) / (multiplier - 1)),
  );

/** Binet's formula: exact up to the 70th number, which is 6,000 years in milliseconds. */
const fibonacciNumber = (n: number): number => Math.round(((1 + 5 ** 0.5) / 2) ** n / 5 ** 0.5);

export const fibonacciCurve = (initial: number): Curve =>
  growing(
    (n) => initial * fibonacciNumber(n),
    (n) => initial * (fibonacciNumber(n + 2) - 1),
  );

export const uniformCurve = (min: number, max: number): Curve => ({
  wait: (_, draw) => min + draw * (max - min),
  sum: (n) => (n * (min + max)) / 2,
});

export const sequenceCurve = (stretches: Stretch[]): Curve => ({
  wait: (n) => stretches.find(([, count]) => (n -= count) <= 0)?.[0],
  sum: (n, max) =>
    stretches.reduce((total, [wait, count]) => {
      const taken = Math.min(n, count);
      n -= taken;
      return total + taken * Math.min(wait, max);
    }, 0),
  length: stretches.reduce((total, [, count]) => total + count, 0),
});

export const customCurve = (wait: Curve['wait']): Curve => ({
  wait,
  sum(n) {
    let total = 0;
    for (let index = 1, next; index <= n && (next = wait(index, 0.5)) !== undefined; index++) total += next;
    return total;
  },
});

import { countFrom, limitFrom, numberFrom, plainShape } from '../config/readers.ts';
import { guards } from '../engine/features/guards.ts';
import { hedge as hedging } from '../engine/features/hedge.ts';
import { ThresholdBreaker } from '../engine/guards/threshold-breaker.ts';
import { BaseHealth } from '../engine/guards/base-health.ts';
import { BudgetGuard } from '../engine/guards/budget.ts';
import { ConcurrencyGuard } from '../engine/guards/concurrency.ts';
import type { GuardClass } from '../engine/guards/guard.ts';
import { Origins } from '../engine/guards/origins.ts';
import { RateGuard } from '../engine/guards/rate.ts';
import { DefaultBreaker } from '../engine/guards/default-breaker.ts';
import { failover as failingOver, toOtherBase } from '../http/features/failover.ts';
import { pastCacheLock } from '../http/platform/cache-lock.ts';
import { preferredBase, readBases } from '../policy/failover.ts';
import type { Layer } from '../policy/fields.ts';
import { addSender, feature, FAILOVER, GUARDS, HEDGE, install } from './feature.ts';
import type { Feature } from './options.ts';
import { positiveTime, time } from './policy.ts';

const guardedBy = (classes: GuardClass[], layer: Layer): Feature =>
  feature((assembly) => {
    assembly.features[GUARDS] = guards((assembly.origins ??= new Origins()).add(classes));
    return layer;
  });

/**
 * A circuit breaker for each origin. While an origin is down, retries share one probe. Any option swaps that for a
 * breaker with fixed thresholds, which fails calls at once.
 *
 * @example
 * createFetch({ use: [breaker()] });
 */
export function breaker(
  options: {
    /** Failed attempts that open the breaker. Given without `outOf`, they must be consecutive. Default: 20. */
    failures?: number;
    /** Among this many of the latest attempts. Default: 25. */
    outOf?: number;
    /** The failures must all fall within this time. Default: 30,000. */
    window?: number;
    /** How long it stays open before one probe. Default: 5,000. */
    resetTimeout?: number;
  } = {},
): Feature {
  const fields = {
    failures: countFrom(1),
    outOf: countFrom(options?.failures ?? 20),
    window: positiveTime,
    resetTimeout: time,
  };
  return guardedBy([DefaultBreaker, ThresholdBreaker], { breaker: plainShape(fields)(options, 'breaker') });
}

/**
 * Bounds each origin's retries of the last 10 s. Without options, only retries that fail count.
 *
 * @example
 * createFetch({ use: [budget()] });
 */
export function budget(
  options: {
    /** Retries allowed per call. Default: 0.5. */
    ratio?: number;
    /** Retries allowed per second on top of that. Default: 10. */
    perSecond?: number;
  } = {},
): Feature {
  const fields = { ratio: numberFrom(0), perSecond: numberFrom(0) };
  return guardedBy([BudgetGuard], { budget: plainShape(fields)(options, 'budget') });
}

/**
 * Bounds the attempts that are under way to each origin.
 *
 * @example
 * createFetch({ use: [concurrency({ limit: 10 })] });
 */
export function concurrency(
  options:
    | {
        /** Attempts at once. `'adaptive'` follows the backend's latency. */
        limit: number | 'adaptive';
        /** Calls that may wait for a turn; one more gets a `QueueFullError`. Default: unlimited. */
        queue?: number;
      }
    | 'adaptive',
): Feature {
  const readLimit = (value: unknown, path: string) => (value === 'adaptive' ? value : countFrom(1)(value, path));
  const given = options === 'adaptive' ? { limit: options } : options;
  const read = plainShape({ limit: readLimit, queue: limitFrom(0) })(given, 'concurrency');
  readLimit(read.limit, 'concurrency.limit');
  return guardedBy([ConcurrencyGuard], { concurrency: read });
}

/**
 * Makes attempts wait, so that no stretch of `per` milliseconds holds more than `limit` of them to one origin.
 *
 * @example
 * createFetch({ use: [rate({ limit: 10, per: 1000 })] });
 */
export function rate(options: {
  /** Attempts in each stretch. */
  limit: number;
  /** The length of a stretch, in milliseconds. */
  per: number;
}): Feature {
  const { limit, per } = plainShape({ limit: countFrom(1), per: positiveTime })(options, 'rate');
  return guardedBy([RateGuard], {
    rate: { limit: countFrom(1)(limit, 'rate.limit'), per: positiveTime(per, 'rate.per') },
  });
}

/**
 * Gives a slow, safely repeatable attempt a twin. The first success wins.
 *
 * @example
 * createFetch({ use: [hedge({ after: 100 })] });
 */
export function hedge(options: {
  /** How long to wait before each twin. */
  after: number;
  /** Twins per attempt. Default: 1. */
  max?: number;
}): Feature {
  const read = plainShape({ after: time, max: countFrom(1) })(options, 'hedge');
  time(read.after, 'hedge.after');
  return feature((assembly) => {
    assembly.features[HEDGE] = hedging();
    addSender(assembly, pastCacheLock);
    return { hedge: read };
  });
}

/**
 * Other bases for the API below `baseUrl`, in order of preference. A retry goes to the next, and a call begins at the
 * first that is not failing.
 *
 * @example
 * createFetch({ baseUrl: 'https://eu.example.com/', use: [failover(['https://us.example.com/'])] });
 */
export function failover(bases: readonly (string | URL)[]): Feature {
  const read = readBases(bases, 'failover');
  return feature((assembly) => {
    assembly.features[FAILOVER] = failingOver(preferredBase(assembly.baseUrl));
    addSender(assembly, toOtherBase);
    return install(assembly, guardedBy([BaseHealth], { failover: read }));
  });
}

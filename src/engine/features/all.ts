import type { Feature } from '../chain.ts';
import { ThresholdBreaker } from '../guards/threshold-breaker.ts';
import { BaseHealth } from '../guards/base-health.ts';
import { BudgetGuard } from '../guards/budget.ts';
import { ConcurrencyGuard } from '../guards/concurrency.ts';
import type { GuardClass } from '../guards/guard.ts';
import { PauseGuard } from '../guards/pause.ts';
import { RateGuard } from '../guards/rate.ts';
import { DefaultBreaker } from '../guards/default-breaker.ts';
import type { Origins } from '../guards/origins.ts';
import { backoffOn } from './backoff-on.ts';
import { beforeAttempt } from './before-attempt.ts';
import { controlFlow } from './control-flow.ts';
import { guards } from './guards.ts';
import { hedge } from './hedge.ts';
import { recover } from './recover.ts';
import { retryWhile } from './retry-while.ts';
import { telemetry } from './telemetry.ts';

// All that the engine can do, for the entries that take every option.

export const ALL_GUARDS: readonly GuardClass[] = [
  RateGuard,
  ConcurrencyGuard,
  PauseGuard,
  DefaultBreaker,
  ThresholdBreaker,
  BudgetGuard,
  BaseHealth,
];

/** The outermost first. `own` go inside `hedge`, so that they see each twin, and outside all else. */
export const allFeatures = <T>(origins: Origins, ...own: (Feature<T> | undefined)[]): (Feature<T> | undefined)[] => [
  hedge(),
  ...own,
  telemetry(),
  controlFlow(),
  recover(),
  retryWhile(),
  backoffOn(),
  guards(origins),
  beforeAttempt(),
];

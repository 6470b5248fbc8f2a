import { AdaptiveBreakerGuard } from './adaptive-breaker.ts';
import { AdaptiveConcurrencyGuard } from './adaptive-concurrency.ts';
import { BreakerGuard } from './breaker.ts';
import { BudgetGuard } from './budget.ts';
import { ConcurrencyGuard } from './concurrency.ts';
import type { GuardClass } from './guard.ts';
import { PauseGuard } from './pause.ts';
import { RateGuard } from './rate.ts';

/** In the order in which an attempt meets them. Those that may wait come first, so that no probe is held in a queue. */
export const GUARDS: readonly GuardClass[] = [
  RateGuard,
  ConcurrencyGuard,
  AdaptiveConcurrencyGuard,
  PauseGuard,
  BreakerGuard,
  AdaptiveBreakerGuard,
  BudgetGuard,
];

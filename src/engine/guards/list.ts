import { BreakerGuard } from './breaker.ts';
import { BudgetGuard } from './budget.ts';
import { ConcurrencyGuard } from './concurrency.ts';
import type { GuardClass } from './guard.ts';
import { PauseGuard } from './pause.ts';

/** In the order in which an attempt meets them. Those that may wait come first, so that no probe is held in a queue. */
export const GUARDS: readonly GuardClass[] = [ConcurrencyGuard, PauseGuard, BreakerGuard, BudgetGuard];

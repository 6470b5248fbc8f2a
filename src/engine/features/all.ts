import { isControlFlow } from '../control-flow.ts';
import { ThresholdBreaker } from '../guards/threshold-breaker.ts';
import { BudgetGuard } from '../guards/budget.ts';
import { ConcurrencyGuard } from '../guards/concurrency.ts';
import type { GuardClass } from '../guards/guard.ts';
import { PauseGuard } from '../guards/pause.ts';
import { RateGuard } from '../guards/rate.ts';
import { DefaultBreaker } from '../guards/default-breaker.ts';
import { waitByRule } from './backoff-on.ts';
import { prepare } from './before-attempt.ts';
import { hedge } from './hedge.ts';
import { recover } from './recover.ts';

// All that the engine can do, for the entries that take every option.

export const ALL_GUARDS: readonly GuardClass[] = [
  RateGuard,
  ConcurrencyGuard,
  PauseGuard,
  DefaultBreaker,
  ThresholdBreaker,
  BudgetGuard,
];

export const ALL_STEPS = { prepare, hedge, adjustWait: waitByRule, recover, isControlFlow };

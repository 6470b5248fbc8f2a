import type { Duration } from '../backoff/duration.ts';
import type { BackoffInput } from '../backoff/types.ts';
import { orFalse, type Reader } from '../config/readers.ts';
import type { Clock } from '../policy/clock.ts';
import type { Failure, Listener, Logger, RetryContext } from '../policy/events.ts';
import { CORE_FIELDS, FULL_READERS } from '../policy/fields.ts';
import type { Layer } from '../policy/layers.ts';
import type {
  BackoffRuleOptions,
  BreakerOptions,
  BudgetOptions,
  ConcurrencyOptions,
  HedgeOptions,
  RateOptions,
  RetryOnOptions,
  Word,
} from '../policy/options.ts';
import type { Telemetry } from '../policy/telemetry.ts';
import type { AnyFeature, OptionDefinition, OptionKey } from './feature.ts';
import { admission } from './features/admission.ts';
import { backoffOn } from './features/backoff-on.ts';
import { beforeAttempt } from './features/before-attempt.ts';
import { breaker } from './features/breaker/index.ts';
import { budget } from './features/budget.ts';
import { concurrency } from './features/concurrency/index.ts';
import { controlFlow } from './features/control-flow.ts';
import { hedge } from './features/hedge.ts';
import { listeners } from './features/listeners.ts';
import { rate } from './features/rate.ts';
import { recover } from './features/recover.ts';
import { retryWhile } from './features/retry-while.ts';
import { sharedPause } from './features/shared-pause.ts';
import { telemetry } from './features/telemetry.ts';

export interface WithSignal {
  /** Aborts when the call is aborted, or its deadline passes. */
  signal: AbortSignal;
}

export interface WithError {
  /** What the attempt threw, if it did. */
  error?: unknown;
}

/** What HTTP calls and functions have in common. */
export interface BasePolicyOptions<Context extends RetryContext, Seen> {
  /**
   * The most attempts, the first included. Default: 3, or all that a backoff with an end allows. The end of the backoff
   * also ends the call if it comes first.
   */
  maxAttempts?: number | Word<'unlimited'>;
  /** The waits between attempts. Default: exponential from 200ms, ×2, at most 10s, with equal jitter. */
  backoff?: BackoffInput;
  /** Gives some failures their own backoff. The first matching rule wins. Retry-After and the limits still apply. */
  backoffOn?: readonly BackoffRuleOptions[] | false;
  /** Limits each attempt, for HTTP until the headers. Default: 10s for HTTP, more for an upload, none for functions. */
  timeout?: Duration | false;
  /** Limits the whole call, including its waits. Default: none. */
  deadline?: Duration | false;
  /** Called before each retry. Returning false ends the call. It cannot raise `maxAttempts`. */
  retryWhile?: ((context: Context) => boolean | Promise<boolean>) | false;
  /** Which failures are retried. */
  retryOn?: RetryOnOptions<Context & Seen & WithError>;
  /** A circuit breaker for each origin, or each endpoint that sets it. Default: on for HTTP, off for functions. */
  breaker?: BreakerOptions | boolean;
  /** Limits the retries to each origin in any 10s. Default: on for HTTP, off for functions. */
  budget?: BudgetOptions | boolean;
  /** Limits the attempts that run at once, for each origin or each endpoint that sets it. Default: none. */
  concurrency?: Partial<ConcurrencyOptions> | Word<'adaptive'> | false;
  /** Allows `limit` attempts in any period of `per`, for each origin or endpoint. Others wait. Default: none. */
  rate?: Partial<RateOptions> | false;
  /** Sends a second request beside a slow one that is safe to repeat. The first good answer wins. Default: none. */
  hedge?: Partial<HedgeOptions> | false;
  /** Awaited before each attempt, outside its timeout. What it throws ends the call. */
  beforeAttempt?: ((context: Context & WithSignal) => unknown) | false;
  /** Objects whose methods are called at each step of a call. */
  listeners?: Listener<Context> | readonly Listener<Context>[];
  /** Gets one line per final failure. Default: `console`. */
  logger?: Logger | false;
  /** Called once per final failure, and not awaited. */
  alert?: ((failure: Failure) => unknown) | false;
  /** Who is responsible for this call's failures. Logs and alerts name the owner. */
  owner?: string;
  /** Names the row in `stats()`. Default: the endpoint rule, or `'default'`. */
  label?: string;
  /** `otel()`, from `resilient-client/otel`. */
  telemetry?: Telemetry | false;
  /** Default: the system's time and timers. */
  clock?: Clock;
  /** The source of jitter. Default: `Math.random`. */
  random?: () => number;
}

const WITH_OPTION = [
  backoffOn,
  retryWhile,
  breaker,
  budget,
  concurrency,
  rate,
  hedge,
  beforeAttempt,
  recover,
  telemetry,
  listeners,
];

/** The features that serve both HTTP calls and functions. */
export const BASE_FEATURES: readonly AnyFeature[] = [...WITH_OPTION, admission, controlFlow, sharedPause];

/** The readers of these features' options, as the full entries read them. */
export const fieldsOf = <Key extends OptionKey>(features: readonly Pick<OptionDefinition<Key>, 'key' | 'reader'>[]) =>
  Object.fromEntries(features.map(({ key, reader }) => [key, orFalse(reader(FULL_READERS))])) as {
    [One in Key]: Reader<Layer[One]>;
  };

export const BASE_FIELDS = {
  ...CORE_FIELDS,
  ...fieldsOf(WITH_OPTION),
  listeners: listeners.reader(FULL_READERS) as Reader<Layer['listeners']>,
};

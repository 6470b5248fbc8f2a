import type { Backoff } from '../backoff/types.ts';
import type { Clock } from './clock.ts';
import type { Failure, Listener, Logger, RetryContext } from './events.ts';
import type { ErrorMatcher, Recover, RecoverOption } from './options.ts';
import type { Telemetry } from './telemetry.ts';

export interface BreakerPolicy {
  /** Set for the default breaker, under which attempts share a probe. `resetTimeout` is the time between probes. */
  adaptive?: true;
  failures: number;
  outOf: number;
  window: number;
  resetTimeout: number;
}

export interface BudgetPolicy {
  ratio: number;
  perSecond: number;
}

export interface ConcurrencyPolicy {
  limit: number | 'adaptive';
  queue: number;
}

export interface RatePolicy {
  limit: number;
  per: number;
}

export interface BackoffRule {
  statuses: readonly number[];
  errors: readonly ErrorMatcher[];
  use: Backoff;
}

export interface HedgePolicy {
  after: number;
  max: number;
}

export interface AuthPolicy {
  token?(): unknown;
  renew?(): unknown;
}

/** A checked policy with every default filled in. Durations are milliseconds. */
export interface Policy {
  maxAttempts: number;
  backoff: Backoff;
  backoffOn?: readonly BackoffRule[] | false;
  timeout: number | false;
  /** Set for the default timeout of HTTP calls, which grows with the size of a request's body. */
  timeoutGrows?: boolean;
  deadline: number | false;
  retryWhile?: ((context: RetryContext) => unknown) | false;
  readBody: boolean;
  retryOn: {
    statuses: readonly number[];
    methods: readonly string[];
    unsent?: boolean;
    include?: readonly ErrorMatcher[];
    exclude?: readonly ErrorMatcher[];
    when?: ((seen: RetryContext) => unknown) | false;
  };
  resume?: boolean;
  auth?: AuthPolicy | false;
  idempotencyKey: boolean;
  retryAfter: { max: number; shared: boolean } | false;
  breaker: BreakerPolicy | false;
  budget: BudgetPolicy | false;
  concurrency: ConcurrencyPolicy | false;
  rate: RatePolicy | false;
  hedge: HedgePolicy | false;
  beforeAttempt?: ((context: RetryContext) => unknown) | false;
  recover?: RecoverOption<Recover<unknown>>;
  listeners: readonly Listener[];
  logger: Logger | false;
  alert?: ((failure: Failure) => unknown) | false;
  owner?: string;
  label: string;
  telemetry?: Telemetry | false;
  clock: Clock;
  random: () => number;
}

import type { Backoff } from '../backoff/types.ts';
import type { Clock } from './clock.ts';
import type { Failure, Listener, Logger, RetryContext } from './events.ts';
import type {
  BreakerOptions,
  BudgetOptions,
  ConcurrencyOptions,
  ErrorMatcher,
  HedgeOptions,
  RateOptions,
  Recover,
  RecoverOption,
  RetryAfterOptions,
  RetryOnOptions,
} from './options.ts';
import type { Telemetry } from './telemetry.ts';

export interface BreakerPolicy extends Required<BreakerOptions<number>> {
  /** Set for the default breaker, under which retries share a probe. `resetTimeout` is the time between probes. */
  adaptive?: true;
  /** Set for the default `window`, in which the time of the failing attempts does not count. */
  windowGrows?: true;
}

export interface RetryAfterPolicy extends Required<Omit<RetryAfterOptions<number>, 'statuses'>> {
  /** The statuses whose waits are obeyed, with classes such as `'5xx'` expanded. Unset if all are obeyed. */
  statuses?: readonly number[];
}

export type ConcurrencyPolicy = Required<ConcurrencyOptions<number | 'adaptive', number>>;
export type RatePolicy = RateOptions<number>;
export type HedgePolicy = Required<HedgeOptions<number>>;

export interface BackoffRule {
  /** The statuses that the rule is for. */
  statuses: readonly number[];
  /** The errors that the rule is for. */
  errors: readonly ErrorMatcher[];
  /** The waits after those failures. */
  use: Backoff;
}

export interface AuthPolicy {
  /** Gives the Bearer token. */
  token?(): unknown;
  /** Gets a new token after a 401. */
  renew?(given: object): unknown;
  /** Returns the signed-in user's id. */
  user?(): unknown;
}

/** A checked policy with every default filled in. Durations are milliseconds. */
export interface Policy {
  /** The most attempts, including the first. Never more than the backoff allows. */
  maxAttempts: number;
  /** The waits between attempts. */
  backoff: Backoff;
  /** Rules that give certain failures a different backoff. */
  backoffOn?: readonly BackoffRule[] | false;
  /** The time limit of each attempt. */
  timeout: number | false;
  /** Set for the default timeout of HTTP calls, which grows with the size of a request's body. */
  timeoutGrows?: boolean;
  /** The time limit of the whole call. */
  deadline: number | false;
  /** Called before each retry. A falsy result ends the call. */
  retryWhile?: ((context: RetryContext) => unknown) | false;
  /** Whether an attempt includes reading the body. */
  readBody: boolean;
  /** What is worth another attempt. */
  retryOn: Pick<RetryOnOptions<never>, 'unsent' | 'include' | 'exclude'> & {
    /** The statuses to retry, with classes such as `'5xx'` expanded. */
    statuses: readonly number[];
    /** The methods to retry, in upper case. */
    methods: readonly string[];
    /** Overrules `statuses`, `include` and `exclude`. */
    when?: ((seen: RetryContext) => unknown) | false;
  };
  /** The statuses that are final failures, with classes such as `'4xx'` expanded. */
  failOn?: readonly number[] | false;
  /** Whether a cut body goes on from where it stopped. */
  resume?: boolean;
  /** How long a read of the body may wait without receiving bytes. */
  idleTimeout?: number | false;
  /** Whether a call waits while the browser is offline. */
  waitOnline?: boolean;
  /** Fallback base URLs for `baseUrl`. */
  failover?: readonly string[] | false;
  /** The token, and its renewal. */
  auth?: AuthPolicy | false;
  /** Whether each call gets a generated `Idempotency-Key` header. */
  idempotencyKey: boolean;
  /** How a wait that the server asks for is obeyed. */
  retryAfter: RetryAfterPolicy | false;
  /** Holds attempts back from an origin that is down. */
  breaker: BreakerPolicy | false;
  /** Bounds retries. */
  budget: Required<BudgetOptions> | false;
  /** Bounds the attempts under way. */
  concurrency: ConcurrencyPolicy | false;
  /** Bounds how often attempts begin. */
  rate: RatePolicy | false;
  /** Sends a second request beside a slow one. */
  hedge: HedgePolicy | false;
  /** Awaited before each attempt. */
  beforeAttempt?: ((context: RetryContext) => unknown) | false;
  /** Gives the result after the final failure. */
  recover?: RecoverOption<Recover<unknown>>;
  /** Objects whose methods are called at each step of a call. */
  listeners: readonly Listener[];
  /** Gets a line for each final failure. */
  logger: Logger | false;
  /** Called for each final failure. */
  alert?: ((failure: Failure) => unknown) | false;
  /** Who is responsible for these calls. Logs and alerts name the owner. */
  owner?: string;
  /** Names the row in `stats()`. */
  label: string;
  /** Gets spans and metrics. */
  telemetry?: Telemetry | false;
  /** Time and timers. */
  clock: Clock;
  /** The source of jitter. */
  random: () => number;
}

/**
 * The order of all features, whichever entry installs them. Stages and fetch wrappers go outermost first, and guards in
 * the order that an attempt passes them. Guards that may wait come first, so a breaker's probe never queues.
 */
export const FEATURE_ORDER = [
  'readBody',
  'resume',
  'idleTimeout',
  'hedge',
  'failover',
  'ky',
  'telemetry',
  'listeners',
  'controlFlow',
  'recover',
  'failOn',
  'retryWhile',
  'backoffOn',
  'admission',
  'rate',
  'concurrency',
  'sharedPause',
  'breaker',
  'budget',
  'beforeAttempt',
  'auth',
  'waitOnline',
  'unsent',
] as const;

export type FeatureKey = (typeof FEATURE_ORDER)[number];

/** The features of mini, which an endpoint or a call can turn off. */
export const MINI_FEATURES = [
  'breaker',
  'budget',
  'concurrency',
  'rate',
  'hedge',
  'auth',
  'readBody',
  'resume',
  'idleTimeout',
  'waitOnline',
  'failover',
] as const;

import type { Backoff } from '../backoff/types.ts';
import type { Clock } from './clock.ts';
import type { Failure, Listener, Logger, RetryContext } from './events.ts';
import type { ErrorMatcher, Recover, RecoverOption } from './options.ts';
import type { Telemetry } from './telemetry.ts';

export interface BreakerPolicy {
  /** Set for the default breaker, under which retries share a probe. `resetTimeout` is the time between probes. */
  adaptive?: true;
  /** Failed attempts that open it. */
  failures: number;
  /** Among this many of the latest attempts. */
  outOf: number;
  /** The time within which the failures have to fall. */
  window: number;
  /** The time until a probe. */
  resetTimeout: number;
}

export interface BudgetPolicy {
  /** Retries allowed per call. */
  ratio: number;
  /** Retries allowed per second on top of that. */
  perSecond: number;
}

export interface ConcurrencyPolicy {
  /** Attempts at once. */
  limit: number | 'adaptive';
  /** Calls that may wait for a slot. */
  queue: number;
}

export interface RatePolicy {
  /** Attempts in each stretch. */
  limit: number;
  /** The length of a stretch. */
  per: number;
}

export interface BackoffRule {
  /** The statuses that the rule is for. */
  statuses: readonly number[];
  /** The errors that the rule is for. */
  errors: readonly ErrorMatcher[];
  /** Their waits. */
  use: Backoff;
}

export interface HedgePolicy {
  /** The wait before each twin. */
  after: number;
  /** Twins per attempt. */
  max: number;
}

export interface AuthPolicy {
  /** Gives the Bearer token. */
  token?(): unknown;
  /** Gets a new token after a 401. */
  renew?(given: object): unknown;
  /** Names who is signed in. */
  user?(): unknown;
}

/** A checked policy with every default filled in. Durations are milliseconds. */
export interface Policy {
  /** Counts the first try, and is no more than the backoff allows. */
  maxAttempts: number;
  /** The waits between attempts. */
  backoff: Backoff;
  /** Waits of their own for some failures. */
  backoffOn?: readonly BackoffRule[] | false;
  /** For each attempt. */
  timeout: number | false;
  /** Set for the default timeout of HTTP calls, which grows with the size of a request's body. */
  timeoutGrows?: boolean;
  /** For the whole call. */
  deadline: number | false;
  /** Asked before each retry. */
  retryWhile?: ((context: RetryContext) => unknown) | false;
  /** Whether an attempt includes reading the body. */
  readBody: boolean;
  /** What is worth another attempt. */
  retryOn: {
    /** With each class, such as `'5xx'`, written out. */
    statuses: readonly number[];
    /** In upper case. */
    methods: readonly string[];
    /** Whether any method is retried if its request never left. */
    unsent?: boolean;
    /** The only errors that are retried. */
    include?: readonly ErrorMatcher[];
    /** Errors that are never retried. */
    exclude?: readonly ErrorMatcher[];
    /** Overrules the lists. */
    when?: ((seen: RetryContext) => unknown) | false;
  };
  /** Whether a cut body goes on from where it stopped. */
  resume?: boolean;
  /** How long a body may give nothing while its reader waits. */
  idleTimeout?: number | false;
  /** Whether a call waits while the browser is offline. */
  waitOnline?: boolean;
  /** Other bases for the API below `baseUrl`. */
  failover?: readonly string[] | false;
  /** The token, and its renewal. */
  auth?: AuthPolicy | false;
  /** Whether each call gets a key. */
  idempotencyKey: boolean;
  /** How a wait that the server asks for is obeyed. */
  retryAfter:
    | {
        /** A longer wait ends the call. */
        max: number;
        /** Whether other calls hold back too. */
        shared: boolean;
      }
    | false;
  /** Holds attempts back from an origin that is down. */
  breaker: BreakerPolicy | false;
  /** Bounds retries. */
  budget: BudgetPolicy | false;
  /** Bounds the attempts under way. */
  concurrency: ConcurrencyPolicy | false;
  /** Bounds how often attempts begin. */
  rate: RatePolicy | false;
  /** Gives a slow attempt a twin. */
  hedge: HedgePolicy | false;
  /** Awaited before each attempt. */
  beforeAttempt?: ((context: RetryContext) => unknown) | false;
  /** Gives the result after the final failure. */
  recover?: RecoverOption<Recover<unknown>>;
  /** Are told of each step of a call. */
  listeners: readonly Listener[];
  /** Gets a line for each final failure. */
  logger: Logger | false;
  /** Called for each final failure. */
  alert?: ((failure: Failure) => unknown) | false;
  /** Whom a failure concerns. */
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

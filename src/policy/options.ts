import type { Duration } from '../backoff/duration.ts';
import type { BackoffInput } from '../backoff/types.ts';
import type { Clock } from './clock.ts';
import type { Failure, Listener, Logger, RetryContext } from './events.ts';
import type { Telemetry } from './telemetry.ts';

export type ErrorClass = abstract new (...args: never[]) => unknown;

/** A class, or an error's name or code. */
export type ErrorMatcher = ErrorClass | string | number;

/** The type of an imported JSON file says only `string`, so all text compiles, and is checked when it is read. */
type Word<Expected extends string> = Expected | (string & {});

/** A status, or a class such as `'5xx'`. */
export type StatusMatcher = number | Word<`${number}xx`>;

/** Gives the failures that fit `on`, a status or an error's class, name or code, the waits of `use`. */
export interface BackoffRuleOptions {
  /** The failures that the rule is for. */
  on: StatusMatcher | ErrorMatcher | readonly (StatusMatcher | ErrorMatcher)[];
  /** Their waits. */
  use: BackoffInput;
}

export interface RetryOnOptions<Seen> {
  /** HTTP only: numbers, or a class such as `'5xx'`. Default: 408, 425, 429, 500, 502 to 504, 520 to 524, 529. */
  statuses?: readonly StatusMatcher[];
  /**
   * HTTP only. Other methods are retried only with an `Idempotency-Key` header, or after a refusal such as a 429.
   * Default: GET, HEAD, OPTIONS, PUT, DELETE, QUERY.
   */
  methods?: readonly string[];
  /** HTTP only. Retries any method whose request never left, as when the connection is refused. Default: false. */
  unsent?: boolean;
  /** Retry these errors and no others. Default: network errors and timeouts for HTTP, every error for functions. */
  include?: readonly ErrorMatcher[];
  /** Never retry these. The nearest ancestor class decides, and `exclude` wins a tie. */
  exclude?: readonly ErrorMatcher[];
  /** Sees each error or result: true retries, false does not, `undefined` leaves the default. Never beats a limit. */
  when?: ((seen: Seen) => boolean | undefined | void | Promise<boolean | undefined | void>) | false;
}

/** Setting a member swaps the default breaker, which adapts to the origin, for one with these thresholds. */
export interface BreakerOptions {
  /** Failed attempts that open the breaker. Given without `outOf`, they must be consecutive. Default: 20. */
  failures?: number;
  /** Among this many of the latest attempts. Default: 25. */
  outOf?: number;
  /** The failures must all fall within this time. Default: 30s. */
  window?: Duration;
  /** How long it stays open before one probe. Default: 5s. */
  resetTimeout?: Duration;
}

/** Gives the call's result after the final failure. */
export type Recover<Value, Extra = unknown> = (
  failure: Failure & Pick<RetryContext, 'attributes'> & Extra,
) => Value | Promise<Value>;

/** What HTTP calls and functions have in common. */
export interface BasePolicyOptions<Context extends RetryContext, Seen> {
  /** Counts the first try. Default: 3. A backoff that has an end decides if this is unset, or if it ends first. */
  maxAttempts?: number | Word<'unlimited'>;
  /** The waits between attempts. Default: exponential from 200ms, ×2, at most 10s, with equal jitter. */
  backoff?: BackoffInput;
  /** Waits of their own for some failures. The first rule that fits wins. Retry-After and the limits still rule. */
  backoffOn?: readonly BackoffRuleOptions[] | false;
  /** Per attempt; for HTTP, until the headers. Default: 10s for HTTP, more for an upload; none for functions. */
  timeout?: Duration | false;
  /** For the whole call, waits included. Default: none. */
  deadline?: Duration | false;
  /** A further limit, asked before each retry. It cannot raise `maxAttempts`. */
  retryWhile?: ((context: Context) => boolean | Promise<boolean>) | false;
  /** What is worth another attempt. */
  retryOn?: RetryOnOptions<
    Context &
      Seen & {
        /** What the attempt threw, if it did. */
        error?: unknown;
      }
  >;
  /** One per origin, or per endpoint that sets it. Default: on for HTTP, off for functions. */
  breaker?: BreakerOptions | boolean;
  /** Bounds the retries of the last 10s, per origin. Default: on for HTTP, off for functions. */
  budget?:
    | {
        /** Retries allowed per call. Default: 0.5. */
        ratio?: number;
        /** Retries allowed per second on top of that. Default: 10. */
        perSecond?: number;
      }
    | boolean;
  /** Bounds the attempts under way, per origin or per endpoint that sets it. Default: none. */
  concurrency?:
    | {
        /** Attempts at once. `'adaptive'` follows the backend's latency. */
        limit?: number | Word<'adaptive'>;
        /** Calls that may wait for a turn; one more gets a `QueueFullError`. Default: unlimited. */
        queue?: number | Word<'unlimited'>;
      }
    | Word<'adaptive'>
    | false;
  /** Attempts wait so that no stretch of `per` holds more than `limit`, per origin or endpoint. Default: none. */
  rate?:
    | {
        /** Attempts in each stretch. */
        limit?: number;
        /** The length of a stretch. */
        per?: Duration;
      }
    | false;
  /** Gives a slow, safely repeatable attempt a twin. The first good answer wins. Default: none. */
  hedge?:
    | {
        /** How long to wait before each twin. */
        after?: Duration;
        /** Twins per attempt. Default: 1. */
        max?: number;
      }
    | false;
  /** Awaited before each attempt, outside its timeout. What it throws ends the call. */
  beforeAttempt?:
    | ((
        context: Context & {
          /** Aborts when the call is aborted, or its deadline passes. */
          signal: AbortSignal;
        },
      ) => unknown)
    | false;
  /** Are told of each step of a call. */
  listeners?: Listener<Context> | readonly Listener<Context>[];
  /** Gets one line per final failure. Default: `console`. */
  logger?: Logger | false;
  /** Called once per final failure, and not awaited. */
  alert?: ((failure: Failure) => unknown) | false;
  /** Whom a failure concerns. */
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

/** One function, or a list in which the error's nearest class wins. With no match the failure stands. */
export type RecoverOption<Use> =
  | Use
  | readonly {
      /** An error's class, name or code. */
      on: ErrorMatcher;
      /** What recovers from it. */
      use: Use;
    }[]
  | false;

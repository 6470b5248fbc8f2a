import type { Duration } from '../backoff/duration.ts';
import type { BackoffInput } from '../backoff/types.ts';
import type { Failure, RetryContext } from './events.ts';

export type ErrorClass = abstract new (...args: never[]) => unknown;

/** A class, or an error's name or code. */
export type ErrorMatcher = ErrorClass | string | number;

/** The type of an imported JSON file says only `string`, so all text compiles, and is checked when it is read. */
export type Word<Expected extends string> = Expected | (string & {});

/** A status, or a class such as `'5xx'`. */
export type StatusMatcher = number | Word<`${number}xx`>;

/** Gives the failures that fit `on`, a status or an error's class, name or code, the waits of `use`. */
export interface BackoffRuleOptions {
  /** The failures that the rule is for. */
  on: StatusMatcher | ErrorMatcher | readonly (StatusMatcher | ErrorMatcher)[];
  /** The waits after those failures. */
  use: BackoffInput;
}

interface AttemptResult {
  /** What the attempt threw, if it did. */
  error?: unknown;
  /** The response of an HTTP attempt, if it got one. */
  response?: Response;
  /** What a function returned, if it did. */
  value?: unknown;
}

/** The `retryOn` option: what is worth another attempt. `Seen` is what `when` gets. */
export interface RetryOnOptions<Seen = RetryContext & AttemptResult> {
  /** Numbers, or a class such as `'5xx'`. For a function they are read from its error. Default for HTTP: 408, 425, 429, 500, 502 to 504, 520 to 524, 529. */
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
export interface BreakerOptions<Time = Duration> {
  /** Failed attempts that open the breaker. Given without `outOf`, they must be consecutive. Default: 20. */
  failures?: number;
  /** Among this many of the latest attempts. Default: 25. */
  outOf?: number;
  /** The failures must all fall within this time. Default: 30s, not counting the time that the failing attempts took. */
  window?: Time;
  /** How long it stays open before one probe. Default: 5s. */
  resetTimeout?: Time;
}

/** The `budget` option, which keeps retries in proportion to calls. */
export interface BudgetOptions {
  /** Retries allowed per call. Default: 0.5. */
  ratio?: number;
  /** Retries allowed per second on top of that. Default: 10. */
  perSecond?: number;
}

/** The `concurrency` option, which bounds the attempts under way. */
export interface ConcurrencyOptions<Limit = number | Word<'adaptive'>, Count = number | Word<'unlimited'>> {
  /** Attempts at once. `'adaptive'` follows the backend's latency. */
  limit: Limit;
  /** Calls that may wait for a slot; one more gets a `QueueFullError`. Default: unlimited. */
  queue?: Count;
}

/** The `rate` option, which bounds how often attempts begin. */
export interface RateOptions<Time = Duration> {
  /** Requests in each stretch. */
  limit: number;
  /** The length of a stretch. */
  per: Time;
}

/** The `hedge` option, which sends a second request beside a slow one. */
export interface HedgeOptions<Time = Duration> {
  /** How long to wait before each hedged request. */
  after: Time;
  /** Hedged requests per attempt. Default: 1. */
  max?: number;
}

/** The `retryAfter` option: how a wait that the server asks for is obeyed. */
export interface RetryAfterOptions<Time = Duration> {
  /** A longer wait ends the call at once. Default: 60s. */
  max?: Time;
  /** Other calls to the origin, or of the retrier, hold back too. Default: false. */
  shared?: boolean;
  /** Only the waits that come with these statuses are obeyed. Default: all. */
  statuses?: readonly StatusMatcher[];
}

/** Gives the call's result after the final failure. */
export type Recover<Value, Extra = unknown> = (
  failure: Failure & Pick<RetryContext, 'attributes'> & Extra,
) => Value | Promise<Value>;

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

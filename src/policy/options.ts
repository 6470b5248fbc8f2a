import type { Duration } from '../backoff/duration.ts';
import type { BackoffInput } from '../backoff/types.ts';
import type { Failure, RetryContext } from './events.ts';

export type ErrorClass = abstract new (...args: never[]) => unknown;

/** A class, or an error's name or code. */
export type ErrorMatcher = ErrorClass | string | number;

/** Suggests `Expected` but accepts any string, since imported JSON is typed as `string`. Checked at run time. */
export type Word<Expected extends string> = Expected | (string & {});

/** A status, or a class such as `'5xx'`. */
export type StatusMatcher = number | Word<`${number}xx`>;

/** A rule of `backoffOn`: failures that match `on` wait by the backoff in `use`. */
export interface BackoffRuleOptions {
  /** The failures that the rule is for: statuses, or error classes, names or codes. */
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
  /**
   * The statuses to retry: numbers, or a class such as `'5xx'`. For a function they are read from its error or the
   * response that it returns. Default for HTTP: 408, 425, 429, 500, 502 to 504, 520 to 524, 529.
   */
  statuses?: readonly StatusMatcher[];
  /**
   * HTTP only. The methods to retry. Others are retried only with an `Idempotency-Key` header, or after a refusal such
   * as a 429. Default: GET, HEAD, OPTIONS, PUT, DELETE, QUERY.
   */
  methods?: readonly string[];
  /** HTTP only. Retries any method whose request never left, as when the connection is refused. Default: false. */
  unsent?: boolean;
  /** Retry these errors and no others. Default: network errors and timeouts for HTTP, every error for functions. */
  include?: readonly ErrorMatcher[];
  /** Never retry these errors. If `include` matches too, the nearer ancestor class wins, and `exclude` wins a tie. */
  exclude?: readonly ErrorMatcher[];
  /**
   * Gets each error or result. Return true to retry, false not to, or `undefined` for the default. It cannot override
   * `methods` or a limit such as `maxAttempts`.
   */
  when?: ((seen: Seen) => boolean | undefined | void | Promise<boolean | undefined | void>) | false;
}

/** Setting a member swaps the default breaker, which adapts to the origin, for one with these thresholds. */
export interface BreakerOptions<Time = Duration> {
  /** Failed attempts that open the breaker. Given without `outOf`, they must be consecutive. Default: 20. */
  failures?: number;
  /** How many of the latest attempts `failures` are counted among. Default: `failures` if that is set, else 25. */
  outOf?: number;
  /** The failures must all fall within this time. Default: 30s, not counting time spent in the failing attempts. */
  window?: Time;
  /** How long the breaker stays open before it lets one probe through. Default: 5s. */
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
  /** The most attempts that may run at once. `'adaptive'` adjusts the limit to the backend's latency. */
  limit: Limit;
  /** Calls that may wait for a slot; one more gets a `QueueFullError`. Default: unlimited. */
  queue?: Count;
}

/** The `rate` option, which bounds how often attempts begin. */
export interface RateOptions<Time = Duration> {
  /** The most attempts that may begin in any window of `per`. */
  limit: number;
  /** The length of the sliding window. */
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
  /** The longest wait to accept. If the server asks for more, the call ends at once. Default: 60s. */
  max?: Time;
  /** Also pauses the other calls to the same origin, or of the same retrier. Default: false. */
  shared?: boolean;
  /** Only the waits that come with these statuses are obeyed. Default: all. */
  statuses?: readonly StatusMatcher[];
}

/** Gives the call's result after the final failure. */
export type Recover<Value, Extra = unknown> = (
  failure: Failure & Pick<RetryContext, 'attributes'> & Extra,
) => Value | Promise<Value>;

/** One function, or a list of rules in which the error's nearest class wins. With no match, the call fails. */
export type RecoverOption<Use> =
  | Use
  | readonly {
      /** An error's class, name or code. */
      on: ErrorMatcher;
      /** The function that recovers from a matching error. */
      use: Use;
    }[]
  | false;

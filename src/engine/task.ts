import type { FailureReason, RetryContext } from '../policy/events.ts';

/** What came of an attempt. Layers pass this instead of throwing. */
export interface Outcome<T> {
  value?: T;
  /** Whether `error` holds the result, since `undefined` can be thrown too. */
  threw?: boolean;
  error?: unknown;
  failed?: boolean;
  retryable?: boolean;
  /** What it tells the breaker: good, bad, or nothing. */
  healthy?: boolean;
  status?: number;
  retryAfter?: number;
  /** Set when the call must end here, whatever the policy says. */
  reason?: FailureReason;
  /** The controller of the attempt that produced `value`. */
  controller?: AbortController;
}

/** An outcome that ends the call with an error. */
export const fatal = <T>(error: unknown, reason: FailureReason = 'not-retryable'): Outcome<T> => ({
  threw: true,
  error,
  failed: true,
  reason,
});

/** The work that the engine repeats: an HTTP request or a function. */
export interface Task<T> {
  readonly method?: string;
  readonly url?: string;
  run(signal: AbortSignal, call: { context(): RetryContext }): T | Promise<T>;
  judge(value: T): Outcome<T>;
  /** Whether an error is a passing fault of the other side. */
  isTransient(error: unknown): boolean;
  /** Whether it is safe to run again: after `outcome`, or with none, beside a running attempt. */
  mayRepeat(outcome?: Outcome<T>): boolean;
  /** What this kind of task adds to a context. */
  describe?(last?: T): object;
  /** Shows a value to `retryOn.when` or `recover`, under the name they know it by. */
  present(value?: T): object;
  /** A copy that `retryOn.when` may use up. */
  copy?(value: T): T;
  /** Frees a value that the caller will not see. `kept` is what they get in its place. */
  discard?(value: T, kept?: T): void;
  /** Hands the value to the caller, whose signal should go on working on it. */
  deliver?(value: T, controller: AbortController): void;
  /** Whether `recover` has to return something for it to count. */
  readonly needsValue?: boolean;
}

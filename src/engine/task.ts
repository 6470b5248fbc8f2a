import type { RetryContext } from '../policy/events.ts';
import type { Outcome, Succeeded, Unwanted } from './outcome.ts';

/** The work that the engine repeats: an HTTP request or a function. */
export interface Task<T> {
  readonly method?: string;
  readonly url?: string;
  run(signal: AbortSignal, call: { context(): RetryContext }): T | Promise<T>;
  judge(value: T, controller: AbortController): Succeeded<T> | Unwanted<T>;
  /** Whether an error is a passing fault of the other side. */
  isTransient(error: unknown): boolean;
  /** Whether it is safe to run again: after `outcome`, or with none, beside a running attempt. */
  mayRepeat(outcome?: Outcome<T>): boolean;
  statusOf?(value: T): number;
  /** The wait that a value asks for. */
  retryAfterOf?(value: T): number | undefined;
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

import type { RetryContext } from '../policy/events.ts';
import type { Outcome, Succeeded, Threw, Unwanted } from './outcome.ts';

/** What a task can see of its call, and do on its behalf. */
export interface TaskCall {
  readonly attempts: number;
  context(): RetryContext;
  waitFor<R>(work: (signal: AbortSignal) => R | Promise<R>): Promise<R>;
}

/** The work that the engine repeats: an HTTP request or a function. */
export interface Task<T> {
  readonly method?: string;
  readonly url?: string;
  run(signal: AbortSignal, call: TaskCall): T | Promise<T>;
  /** In place of the policy's timeout. */
  readonly attemptTimeout?: number | false;
  /** Asked when an attempt's timeout has passed: how much longer it may take. */
  extraTime?(): number | Promise<number>;
  judge(value: T, controller: AbortController): Succeeded<T> | Unwanted<T>;
  /** A second look, once the guards have had theirs. It gives nothing if the outcome stands. */
  review?(outcome: Outcome<T>, call: TaskCall): Promise<Outcome<T>> | undefined;
  /** Whether an error is a passing fault of the other side. */
  isTransient(error: unknown): boolean;
  /** Whether it is safe to run again: after `outcome`, or with none, beside a running attempt. */
  mayRepeat(outcome?: Outcome<T>): boolean;
  /** Whether an error is meant for the caller alone, and is no failure. */
  passesThrough?(error: unknown): boolean;
  /** Gives the wait before a retry, in place of the backoff's. */
  adjustWait?(planned: number, outcome: Unwanted<T> | Threw): number;
  /** Awaited after that wait. What it throws ends the call. */
  beforeRetry?(outcome: Unwanted<T> | Threw): Promise<void>;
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
  /** Called last, with the value that the caller gets, if there is one. */
  finish?(delivered?: T): void;
  /** Whether `recover` has to return something for it to count. */
  readonly needsValue?: boolean;
}

import type { RetryContext } from '../../policy/events.ts';
import type { Outcome, Stopped, Succeeded, Threw, Unwanted } from './outcome.ts';
import type { TaskName } from './task-name.ts';

/** What a task can see of its call, and do on its behalf. */
export interface TaskCall {
  readonly attempts: number;
  context(): RetryContext;
  waitFor<R>(work: (signal: AbortSignal) => R | Promise<R>): Promise<R>;
}

/** The work that the engine repeats: an HTTP request or a function. */
export interface Task<T> extends TaskName {
  /** Set by `failover` while an attempt has to try its base alone. */
  readonly mustNotHedge?: boolean;
  run(signal: AbortSignal, call: TaskCall): T | Promise<T>;
  /** Asked each time that an attempt's time is up, with the extra time that it has had: how much longer it may take. */
  extraTime?(given: number): Promise<number>;
  /** Classifies a value. `retry` is set if the user has asked for the value to be retried. */
  judge(value: T, controller: AbortController, retry?: true): Succeeded<T> | Unwanted<T>;
  judgeError(error: unknown): Threw | Stopped;
  /** Whether it is safe to run again: after `outcome`, or with none, beside a running attempt. */
  mayRepeat(outcome?: Outcome<T>): boolean;
  /** What this kind of task adds to a context. */
  describe?(last?: T): object;
  /** A copy that `retryOn.when` may use up. */
  copy?(value: T): T;
  /** Readies a value for a wait, after which the caller may yet get it. */
  setAside?(value: T, controller: AbortController): void;
  /** Frees a value that the caller will not see. `kept` is what they get in its place. */
  discard?(value: T, kept?: T): void;
  /** Called last, with the value that the caller gets and the controller of its attempt. */
  finish?(delivered?: T, controller?: AbortController): void;
}

/** A value under the name by which `retryOn.when` and `recover` know it. */
export const present = <T>(task: TaskName, value?: T): object => (task.method ? { response: value } : { value });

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
  /** Set by `failover` during a trial of a failing base, which must not be hedged. */
  readonly mustNotHedge?: boolean;
  run(signal: AbortSignal, call: TaskCall): T | Promise<T>;
  /** Called whenever the attempt's timeout expires, with the extra time given so far. Returns more time, or 0. */
  extraTime?(given: number): Promise<number>;
  /** Classifies a value. `retry` is set if the user has asked for the value to be retried. */
  judge(value: T, controller: AbortController, retry?: true): Succeeded<T> | Unwanted<T>;
  judgeError(error: unknown): Threw | Stopped;
  /** Whether it is safe to run the task again after `outcome`. Without `outcome`: whether it is safe to hedge. */
  mayRepeat(outcome?: Outcome<T>): boolean;
  /** The extra members, such as `url`, that this kind of task adds to the context of hooks and listeners. */
  describe?(last?: T): object;
  /** A copy of the value that `retryOn.when` may consume, such as a cloned response. */
  copy?(value: T): T;
  /** Called before a retry's wait, to release what a failed value holds while keeping it usable for the caller. */
  setAside?(value: T, controller: AbortController): void;
  /** Frees a value that the caller will not see. `kept` is the value that the caller gets instead. */
  discard?(value: T, kept?: T): void;
  /** Called last, with the value that the caller gets and the controller of its attempt. */
  finish?(delivered?: T, controller?: AbortController): void;
}

/** Wraps a value for `retryOn.when` and `recover`: `{ response }` for HTTP, and `{ value }` for a function. */
export const present = <T>(task: TaskName, value?: T): object => (task.method ? { response: value } : { value });

import { threw } from '../engine/judge.ts';
import { listed } from '../engine/match-error.ts';
import { stopped } from '../engine/outcome.ts';
import type { Task } from '../engine/task.ts';
import type { RetryContext } from '../policy/events.ts';
import type { Policy } from '../policy/policy.ts';

/** What a retried function is given. */
export interface AttemptContext extends RetryContext {
  /** Aborts on a timeout, at the deadline, and when the caller's signal does. */
  signal: AbortSignal;
}

/** It is told by its members, since the user's p-retry may be another copy than the library's. */
const isAbortOfPRetry = (error: unknown): error is { originalError: unknown } =>
  Object(error).name === 'AbortError' && 'originalError' in (error as object);

/** A function, as work for the engine. */
export function functionTask<T>(fn: (context: AttemptContext) => T, policy: Policy, stateful: boolean): Task<T> {
  return {
    run: (signal, call) => fn({ ...call.context(), signal }),
    judge(value, controller, retry) {
      const outcome = { value, health: 'good', controller } as const;
      if (!retry) return { kind: 'succeeded', ...outcome };
      return { kind: 'unwanted', ...outcome, retryable: true, recoverable: true, retryAfter: undefined };
    },
    judgeError: (error) =>
      isAbortOfPRetry(error)
        ? stopped(error.originalError)
        : threw(error, listed(error, policy.retryOn) ?? true, policy),
    // Work that is rolled back by its caller gets no twin.
    mayRepeat: (outcome) => !stateful || !!outcome,
  };
}

import { matching } from '../config/readers.ts';
import { threw } from '../engine/stages/judge.ts';
import { listed, nearestMatch } from '../engine/errors/match-error.ts';
import { stopped } from '../engine/call/outcome.ts';
import { waitAskedIn } from '../engine/answers/retry-after.ts';
import { answerIn } from '../engine/answers/sdk-error.ts';
import type { Task } from '../engine/call/task.ts';
import type { RetryContext } from '../policy/events.ts';
import type { Policy } from '../policy/policy.ts';
import { DEFAULT_STATUSES } from '../policy/retry-on.ts';

export const readSignal = matching<AbortSignal>(
  (value) => typeof Object(value).aborted === 'boolean',
  'an AbortSignal',
);

/** What a retried function is given. */
export interface AttemptContext extends RetryContext {
  /** Aborts on a timeout, at the deadline, and when the caller's signal does. */
  signal: AbortSignal;
}

/** Detects p-retry's `AbortError` by its members, since the user may have a different copy of p-retry. */
const isAbortOfPRetry = (error: unknown): error is { originalError: unknown } =>
  Object(error).name === 'AbortError' && 'originalError' in (error as object);

/** A function, as work for the engine. */
export function functionTask<T>(fn: (context: AttemptContext) => T, policy: Policy, stateful: boolean): Task<T> {
  const { retryOn, retryAfter } = policy;
  const hasStatuses = retryOn.statuses !== DEFAULT_STATUSES;
  return {
    run: (signal, call) => fn({ ...call.context(), signal }),
    judge(value, controller, retry) {
      // A function may return a response, as fetch does. Its status is checked too.
      const answer = (hasStatuses || retryAfter) && Object(value).headers ? answerIn(value) : undefined;
      const isListed = hasStatuses && retryOn.statuses.includes(answer?.status as number);
      const outcome = { value, health: isListed ? 'bad' : 'good', controller } as const;
      if (!retry && !isListed) return { kind: 'succeeded', ...outcome };
      return {
        kind: 'unwanted',
        ...outcome,
        retryable: true,
        recoverable: true,
        retryAfter: waitAskedIn(answer, policy),
      };
    },
    judgeError(error) {
      if (isAbortOfPRetry(error)) return stopped(error.originalError);
      const answer = hasStatuses || retryAfter ? answerIn(error) : undefined;
      const byStatus = hasStatuses && answer ? retryOn.statuses.includes(answer.status) : undefined;
      // A match in `include` or `exclude` takes precedence over the status.
      const isNamed = nearestMatch(error, [...(retryOn.include ?? []), ...(retryOn.exclude ?? [])]) >= 0;
      const retryable = (isNamed ? undefined : byStatus) ?? listed(error, retryOn) ?? true;
      return { ...threw(error, retryable, policy), retryable, retryAfter: waitAskedIn(answer, policy) };
    },
    // Never hedge a stateful retry, whose work the caller rolls back.
    mayRepeat: (outcome) => !stateful || !!outcome,
  };
}

import type { FailureReason } from '../../policy/events.ts';

/** The inputs to the decision whether to retry. */
export interface Situation {
  retryable?: boolean;
  /** The backoff's next wait, or `undefined` if a limit on attempts is reached. */
  delay: number | undefined;
  /** The wait that the server asked for, and the longest such wait that the policy accepts. */
  retryAfter?: number;
  maxRetryAfter: number;
  /** Time until the deadline. */
  remaining: number;
}

/** How long to wait before the next attempt, or why there is none. */
export function decide(situation: Situation): number | FailureReason {
  const { delay, retryAfter, remaining } = situation;
  if (remaining <= 0) return 'deadline';
  if (!situation.retryable) return 'not-retryable';
  if (delay === undefined) return 'attempts';
  if (retryAfter !== undefined && retryAfter > situation.maxRetryAfter) return 'retry-after';
  const wait = retryAfter ?? delay;
  return wait >= remaining ? 'deadline' : wait;
}

/** The most that a server can pause an origin or a queue for. One absurd header must not stop either for days. */
export const LONGEST_PAUSE = 3_600_000;

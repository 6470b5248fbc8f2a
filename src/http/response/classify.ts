import type { Health } from '../../engine/call/outcome.ts';
import type { Policy } from '../../policy/policy.ts';
import { DEFAULT_STATUSES } from '../../policy/retry-on.ts';
import { obeysRetryAfter, timeUntilNamed, readShouldRetry } from '../../engine/answers/retry-after.ts';

/** What a response means for the call. */
export interface Classification {
  /**
   * `answer`: no failure. `transient`: worth a retry. `permanent`: not worth one. `unlisted`: a 5xx that the policy
   * omits.
   */
  kind: 'answer' | 'transient' | 'permanent' | 'unlisted';
  health: Health;
  /** The server turned the request away without carrying it out, so any method may be repeated. */
  notCarriedOut?: boolean;
}

export const ANSWER: Classification = { kind: 'answer', health: 'good' };

/** `mayBeInProgress`: the request has an idempotency key, and an earlier copy of it may have reached the server. */
export function classify(response: Response, policy: Policy, mayBeInProgress: boolean): Classification {
  const { statuses } = policy.retryOn;
  // A mock of fetch may give something that is no Response.
  const status = response?.status;
  const mayBeFailure = status >= 400 || (statuses !== DEFAULT_STATUSES && statuses.includes(status));
  return mayBeFailure ? classifyFailure(response, policy, mayBeInProgress) : ANSWER;
}

function classifyFailure(response: Response, policy: Policy, mayBeInProgress: boolean): Classification {
  const { statuses } = policy.retryOn;
  const { status } = response;
  const listed = statuses.includes(status);
  const asksForWait = (): boolean =>
    obeysRetryAfter(policy, status) && timeUntilNamed(response, policy.clock.now()) !== undefined;
  const throttled = status === 429 || (status === 403 && asksForWait());
  const tooLargeForNow = status === 413 && statuses === DEFAULT_STATUSES && asksForWait();
  const conflictsWithItself = status === 409 && mayBeInProgress;
  const transient = listed || (throttled && statuses.includes(429)) || tooLargeForNow || conflictsWithItself;
  const refused = throttled || (status === 401 && listed);
  // After a redirect, the refusal may be for a GET that followed a POST that was carried out.
  const notCarriedOut = refused && !response.redirected;

  let health: Health = listed ? 'bad' : 'good';
  if (refused) health = 'unknown';
  if (readShouldRetry(response) ?? transient) return { kind: 'transient', health, notCarriedOut };
  if (transient) return { kind: 'permanent', health, notCarriedOut };
  return { kind: status >= 500 ? 'unlisted' : 'answer', health, notCarriedOut };
}

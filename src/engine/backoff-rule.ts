import type { BackoffRule } from '../policy/policy.ts';
import { nearestMatch } from './match-error.ts';

/** The index of the first rule of `backoffOn` that fits a failure, or -1. */
export function ruleFor(rules: readonly BackoffRule[], status: number | undefined, error: unknown): number {
  // The errors of SDKs and of ky carry their response's status.
  const { status: own, statusCode, response } = Object(error);
  const code: unknown = status ?? own ?? statusCode ?? response?.status;
  return rules.findIndex(
    ({ statuses, errors }) => statuses.includes(code as number) || nearestMatch(error, errors) >= 0,
  );
}

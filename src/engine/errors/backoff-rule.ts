import type { BackoffRule } from '../../policy/policy.ts';
import { nearestMatch } from './match-error.ts';
import { answerIn } from '../answers/sdk-error.ts';

/** The index of the first rule of `backoffOn` that fits a failure, or -1. */
export function ruleFor(
  rules: readonly BackoffRule[],
  status: number | undefined,
  error: unknown,
  alias?: string,
): number {
  const code = status ?? answerIn(error)?.status;
  return rules.findIndex(
    ({ statuses, errors }) => statuses.includes(code as number) || nearestMatch(error, errors, alias) >= 0,
  );
}

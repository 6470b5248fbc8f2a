import { ruleFor } from '../backoff-rule.ts';
import type { Call } from '../call.ts';
import { causeOf, errorOf, statusOf } from '../outcome.ts';

/** The next wait of the rule of `backoffOn` that fits the last failure, or else the planned one. */
export function waitByRule<T>({ policy, last, schedules }: Call<T>, planned: number): number | undefined {
  const rules = policy.backoffOn || [];
  const index = ruleFor(rules, statusOf(last), errorOf(last));
  if (index < 0) return planned;
  return (schedules![index + 1] ??= rules[index]!.use.start(0, policy.random)).next(causeOf(last!));
}

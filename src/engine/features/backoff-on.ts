import { ruleFor } from '../backoff-rule.ts';
import type { Feature } from '../chain.ts';
import { errorOf, statusOf } from '../outcome.ts';

/** `backoffOn`: the first rule that fits the last failure gives the wait, for as long as the backoff itself has one. */
export const backoffOn = <T>(): Feature<T> => ({
  async backoff(next, call, failure) {
    const planned = await next(call, failure);
    const rules = call.policy.backoffOn || [];
    const index = ruleFor(rules, statusOf(call.last), errorOf(call.last));
    return planned === undefined || index < 0 ? planned : call.nextWait(rules[index]!.use, index + 1);
  },
});

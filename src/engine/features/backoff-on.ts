import { readBackoffRules } from '../../policy/common-fields.ts';
import type { BackoffRule } from '../../policy/policy.ts';
import { ruleFor } from '../errors/backoff-rule.ts';
import type { OptionFeature } from '../feature.ts';
import { errorOf, statusOf } from '../call/outcome.ts';

/** The first rule that matches the last failure gives the wait. Retries still end when the main backoff does. */
export const backoffOn: OptionFeature<'backoffOn'> = {
  key: 'backoffOn',
  reader: () => readBackoffRules,
  stages: {
    async backoff(next, call, failure) {
      const planned = await next(call, failure);
      const rules = call.policy.backoffOn as BackoffRule[];
      const index = ruleFor(rules, statusOf(call.last), errorOf(call.last), call.last?.alias);
      return planned === undefined || index < 0 ? planned : call.nextWait(rules[index]!.use, index + 1);
    },
  },
};

import { callable } from '../../config/readers.ts';
import type { RetryContext } from '../../policy/events.ts';
import { gettingCredentials } from '../errors/credential-errors.ts';
import type { OptionFeature } from '../feature.ts';
import { runHook } from '../guards/hook-deadlock.ts';

export const beforeAttempt: OptionFeature<'beforeAttempt'> = {
  key: 'beforeAttempt',
  reader: () => callable,
  stages: {
    async admit(next, call, permits) {
      const hook = call.policy.beforeAttempt as (context: RetryContext) => unknown;
      const attempt = call.attempts + call.skipped + 1;
      const run = (signal: AbortSignal): unknown => gettingCredentials(() => hook(call.context({ attempt, signal })));
      await runHook(call, permits, () => call.waitFor(run));
      return next(call, permits);
    },
  },
};

import { statusOf, type Unwanted } from '../../engine/call/outcome.ts';
import { statusList } from '../../policy/retry-on.ts';
import type { HttpOptionFeature } from '../request-task.ts';

/**
 * Turns a call that ends with a listed status into a failure. It acts after the last attempt, so it does not affect
 * retries, token renewal, breakers or failover.
 */
export const failOn: HttpOptionFeature<'failOn'> = {
  key: 'failOn',
  reader: () => statusList,
  stages: {
    async cycle(next, call) {
      const ending = await next(call);
      if (!ending || !(call.policy.failOn as number[]).includes(statusOf(ending.outcome)!)) return ending;
      if (ending.outcome.kind === 'succeeded') call.observer?.onFailedAnswer?.(call);
      const outcome = { ...ending.outcome, kind: 'unwanted', recoverable: true } as Unwanted<Response>;
      return { outcome, reason: ending.reason ?? 'not-retryable' };
    },
  },
};

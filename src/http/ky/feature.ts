import { ALWAYS, type FeatureDefinition } from '../../engine/feature.ts';
import type { Outcome } from '../../engine/call/outcome.ts';
import { KyTask } from './task.ts';

type Reviewed = Outcome<Response> | Promise<Outcome<Response>>;

const andThen = (reviewed: Reviewed, step: (outcome: Outcome<Response>) => Reviewed): Reviewed =>
  reviewed instanceof Promise ? reviewed.then(step) : step(reviewed);

/** Runs ky's hooks and applies its retry options, in calls of the ky methods. */
export const kyFeature: FeatureDefinition<Response> = {
  key: 'ky',
  isOn: ALWAYS,
  stages: {
    review(next, call, outcome) {
      const { task } = call;
      if (!(task instanceof KyTask)) return next(call, outcome);
      const reviewed = andThen(next(call, outcome), (seen) => task.review(call, seen));
      return andThen(reviewed, (seen) => task.readAhead(seen) ?? seen);
    },
    async backoff(next, call, failure) {
      const { task } = call;
      const wait = await next(call, failure);
      const isOwnWait = wait !== undefined && failure.retryAfter === undefined;
      return isOwnWait && task instanceof KyTask ? task.adjustWait(wait, failure) : wait;
    },
    async wait(next, call, ms) {
      const { task } = call;
      await next(call, ms);
      if (task instanceof KyTask) await call.waitFor(() => task.beforeRetry(call));
    },
  },
};

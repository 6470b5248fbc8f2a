import type { Call, Steps } from '../../engine/call.ts';
import type { KyTask } from './task.ts';

const known = new WeakMap<Steps<Response>, Steps<Response>>();

const taskOf = (call: Call<Response>): KyTask => call.task as KyTask;

/** A client's steps, and those that give ky's hooks and retry options their place in the engine's loop. */
export function withKySteps(usual: Steps<Response>): Steps<Response> {
  const steps = known.get(usual) ?? {
    ...usual,
    review(call, outcome) {
      const task = taskOf(call);
      const reviewing = task.review(call, outcome);
      return reviewing ? reviewing.then((reviewed) => task.readAhead(reviewed) ?? reviewed) : task.readAhead(outcome);
    },
    adjustWait(call, planned, outcome) {
      const wait = usual.adjustWait!(call, planned, outcome);
      return wait === undefined || outcome.retryAfter !== undefined ? wait : taskOf(call).adjustWait(wait, outcome);
    },
    beforeRetry: (call) => call.waitFor(() => taskOf(call).beforeRetry(call)),
  };
  known.set(usual, steps);
  return steps;
}

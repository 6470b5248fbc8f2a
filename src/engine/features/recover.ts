import type { Feature } from '../chain.ts';
import { nearestMatch } from '../match-error.ts';
import { errorOf, valueOf } from '../outcome.ts';
import { present } from '../task.ts';

/** `recover`: gives the result after the final failure, unless that stands. */
export const recover = <T>(): Feature<T> => ({
  async giveUp(next, call, outcome) {
    const { task, notes, attributes } = call;
    const error = errorOf(outcome);
    let use = call.policy.recover;
    if (typeof use === 'object') {
      const matchers = use.map(({ on }) => on);
      use = use[nearestMatch(error, matchers)]?.use;
    }
    if (!use || (outcome.kind === 'unwanted' && !outcome.recoverable)) return next(call, outcome);
    // Recovery may be needed because of the deadline, and is not bound by it.
    call.setRemaining(Infinity);
    const value = (await call.waitFor(() =>
      use({ ...notes.failure!, error, attributes, ...present(task, valueOf(outcome)) }),
    )) as T;
    // A function may result in nothing, but a request needs a response.
    if (task.method && value === undefined) return next(call, outcome);
    call.discard(valueOf(outcome), value);
    notes.result = 'recovered';
    return value;
  },
});

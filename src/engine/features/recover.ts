import { callable, listOf, shape, type Reader } from '../../config/readers.ts';
import { errorMatcher } from '../../policy/retry-on.ts';
import type { OptionFeature } from '../feature.ts';
import { nearestMatch } from '../errors/match-error.ts';
import { errorOf, valueOf } from '../call/outcome.ts';
import { present } from '../call/task.ts';

const readRule: Reader<unknown> = (value, path) => {
  const { on, use } = shape({ on: errorMatcher, use: callable })(value, path);
  return { on: errorMatcher(on, `${path}.on`), use: callable(use, `${path}.use`) };
};

/** Gives the call a result after its final failure. */
export const recover: OptionFeature<'recover'> = {
  key: 'recover',
  reader: () => (value, path) => (Array.isArray(value) ? listOf(readRule) : callable)(value, path),
  stages: {
    async giveUp(next, call, outcome) {
      const { task, notes, attributes } = call;
      const error = errorOf(outcome);
      let use = call.policy.recover;
      if (typeof use === 'object') {
        const matchers = use.map(({ on }) => on);
        use = use[nearestMatch(error, matchers, outcome.alias)]?.use;
      }
      if (!use || (outcome.kind === 'unwanted' && !outcome.recoverable)) return next(call, outcome);
      // Lift the deadline, since its passing may be why recovery is needed.
      call.setRemaining(Infinity);
      const value = await call.waitFor(() =>
        use({ ...notes.failure!, error, attributes, ...present(task, valueOf(outcome)) }),
      );
      // `undefined` is a valid result for a function. For a request it means that the failure stands.
      if (task.method && value === undefined) return next(call, outcome);
      call.discard(valueOf(outcome), value);
      notes.result = 'recovered';
      return value;
    },
  },
};

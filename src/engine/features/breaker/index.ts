import { refuse } from '../../../config/config-error.ts';
import { countFrom } from '../../../config/readers.ts';
import type { OptionFeature } from '../../feature.ts';
import { DEFAULT_BREAKER, DefaultBreaker } from './default-breaker.ts';
import { ThresholdBreaker } from './threshold-breaker.ts';

/** The default breaker if no member is set, and otherwise one with fixed thresholds. */
export const breaker: OptionFeature<'breaker'> = {
  key: 'breaker',
  reader: ({ group, duration, positiveDuration }) =>
    group({ failures: countFrom(1), outOf: countFrom(1), window: positiveDuration, resetTimeout: duration }),
  default: false,
  complete(given, path) {
    if (!Object.keys(given).length) return DEFAULT_BREAKER;
    const whole = { failures: 20, outOf: given.failures ?? 25, window: 30_000, resetTimeout: 5000, ...given };
    const { failures, outOf } = whole;
    if (outOf < failures)
      refuse(
        `${path}.outOf`,
        outOf,
        `at least failures (${failures}). Set both, as in { failures: ${Math.ceil(outOf / 2)}, outOf: ${outOf} }`,
      );
    return given.window ? whole : { ...whole, windowGrows: true };
  },
  guardFor: (policy) => (policy.breaker === DEFAULT_BREAKER ? DefaultBreaker : ThresholdBreaker),
  isPerEndpoint: true,
};

import type { OptionKey } from '../engine/feature.ts';
import { warnOnce } from '../engine/observers/log-line.ts';
import { BASE_FEATURES, BASE_FIELDS } from '../engine/options.ts';
import { policyResolver } from '../engine/resolve-policy.ts';
import type { Layer } from '../policy/layers.ts';
import { FEATURE_ORDER, type FeatureKey, type Policy } from '../policy/policy.ts';

/** The HTTP features that no option of their own turns on. */
const WITHOUT_OPTION: FeatureKey[] = ['ky', 'unsent'];

/** The option keys of HTTP-only features. A function's policy accepts them, so that it can share a policy file. */
const OF_HTTP_FEATURES = FEATURE_ORDER.filter(
  (key): key is OptionKey => !WITHOUT_OPTION.includes(key) && !BASE_FEATURES.some((feature) => feature.key === key),
);

export const POLICY_FIELDS = {
  ...Object.fromEntries(OF_HTTP_FEATURES.map((key) => [key, (value: unknown) => value])),
  ...BASE_FIELDS,
};

const resolve = policyResolver(BASE_FEATURES);

function warnOfEach({ logger }: Policy, options: Record<string, unknown>, problem: string): void {
  for (const option in options) if (options[option]) warnOnce(logger, option, problem);
}

/** Gives a function's policy, and warns of the options in it that cannot work. `isOneOff` is for `retry`. */
export function resolveFunctionPolicy(layer: Layer, isOneOff?: boolean): Policy {
  const { retryOn = {}, retryAfter, idempotencyKey, breaker, budget, concurrency, rate } = layer;
  // Retry-After on an error is obeyed by default only if `retryOn.statuses` is set.
  const policy = resolve({ retryAfter: !!retryOn.statuses && {}, ...layer }, '');
  const httpOnly = {
    ...Object.fromEntries(OF_HTTP_FEATURES.map((key) => [key, layer[key]])),
    idempotencyKey,
    'retryOn.methods': retryOn.methods,
    'retryOn.unsent': retryOn.unsent,
  };
  warnOfEach(policy, httpOnly, 'is for HTTP calls, and has no effect on a function');
  const shared = { breaker, budget, concurrency, rate, 'retryAfter.shared': retryAfter && retryAfter.shared };
  if (isOneOff) warnOfEach(policy, shared, 'is not shared between calls of retry(). Use createRetrier');
  return policy;
}

import { repeatIfLone } from '../backoff/lone-duration.ts';
import type { Backoff } from '../backoff/types.ts';
import { systemClock } from './clock.ts';
import type { Layer } from './fields.ts';
import type { Policy } from './policy.ts';
import { DEFAULT_STATUSES, SAFE_METHODS } from './retry-on.ts';

const GROUP_DEFAULTS = {
  retryOn: { statuses: DEFAULT_STATUSES, methods: SAFE_METHODS },
  retryAfter: { max: 60_000, shared: false },
  breaker: { failures: 20, outOf: 25, window: 30_000, resetTimeout: 5000 },
  budget: { ratio: 0.5, perSecond: 10 },
  concurrency: { queue: Infinity },
  rate: {},
  hedge: { max: 1 },
};
const GROUPS = Object.keys(GROUP_DEFAULTS) as (keyof typeof GROUP_DEFAULTS)[];

// What `breaker` and `budget` become when none of their members is set.
export const DEFAULT_BREAKER = Object.freeze({
  adaptive: true,
  failures: 30,
  outOf: 30,
  window: 30_000,
  resetTimeout: 200,
});
export const DEFAULT_BUDGET = Object.freeze(GROUP_DEFAULTS.budget);

/**
 * Wait `n` of the default backoff, before its cap and jitter. Quotas come back by the second, so after a 429 the first
 * wait is a second on average.
 */
export const defaultWait = (n: number, cause: unknown): number => (cause === 429 ? 1333 : 200) * 2 ** (n - 1);

const DEFAULTS = {
  deadline: false,
  retryOn: {},
  retryAfter: {},
  label: 'default',
  clock: systemClock,
  random: () => Math.random(),
} satisfies Layer;

/** The narrower layer wins. Groups merge key by key; everything else is replaced. */
export function mergeLayers<L extends Layer>(wide: L, narrow: L): L {
  const merged: Layer = { ...wide, ...narrow };
  for (const key of GROUPS) {
    if (wide[key] && narrow[key]) merged[key] = { ...wide[key], ...narrow[key] } as never;
  }
  return merged as L;
}

const isEmpty = (group?: object | false): unknown => group && !Object.keys(group).length;

/** Fills in the defaults that every entry shares. */
export function withDefaults(layer: Layer & { backoff: Backoff }): Policy {
  const policy: Layer = { ...DEFAULTS, ...layer };
  if (policy.breaker && policy.breaker.failures) policy.breaker = { outOf: policy.breaker.failures, ...policy.breaker };
  for (const key of GROUPS) policy[key] &&= Object.freeze({ ...GROUP_DEFAULTS[key], ...policy[key] }) as never;
  if (isEmpty(layer.breaker)) policy.breaker = DEFAULT_BREAKER;
  if (isEmpty(layer.budget)) policy.budget = DEFAULT_BUDGET;
  if (layer.maxAttempts !== undefined) policy.backoff = repeatIfLone(layer.backoff);
  const { maxRetries = Infinity } = policy.backoff!;
  policy.maxAttempts = Math.min(layer.maxAttempts ?? (maxRetries < Infinity ? Infinity : 3), maxRetries + 1);
  return Object.freeze(policy) as Policy;
}

import { readBackoff, repeatIfLone } from '../backoff/read-backoff.ts';
import { systemClock } from './clock.ts';
import { checkMerged, SAFE_METHODS, type Layer } from './fields.ts';
import type { Policy } from './policy.ts';

export const DEFAULT_STATUSES = Object.freeze([408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524, 529]);

const GROUP_DEFAULTS = {
  retryOn: { statuses: DEFAULT_STATUSES, methods: Object.freeze(SAFE_METHODS) },
  retryAfter: { max: 60_000, shared: false },
  breaker: { failures: 20, outOf: 25, window: 30_000, resetTimeout: 5000 },
  budget: { ratio: 0.5, perSecond: 10 },
  concurrency: { queue: Infinity },
  rate: {},
  hedge: { max: 1 },
};
const GROUPS = Object.keys(GROUP_DEFAULTS) as (keyof typeof GROUP_DEFAULTS)[];

/** What `breaker` becomes when none of its members is set. */
export const ADAPTIVE_BREAKER = Object.freeze({
  adaptive: true,
  failures: 30,
  outOf: 30,
  window: 30_000,
  resetTimeout: 400,
});

const DEFAULTS = {
  backoff: readBackoff({ type: 'exponential', initial: 200, max: 10_000, jitter: 'equal' }, ''),
  timeout: false,
  deadline: false,
  readBody: false,
  retryOn: {},
  idempotencyKey: false,
  retryAfter: {},
  breaker: false,
  budget: false,
  concurrency: false,
  rate: false,
  hedge: false,
  listeners: Object.freeze([]),
  logger: console,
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

/** Fills in the defaults. */
export function resolvePolicy(layer: Layer, path: string): Policy {
  const policy: Layer = { ...DEFAULTS, ...layer };
  if (policy.breaker && policy.breaker.failures) policy.breaker = { outOf: policy.breaker.failures, ...policy.breaker };
  for (const key of GROUPS) policy[key] &&= Object.freeze({ ...GROUP_DEFAULTS[key], ...policy[key] }) as never;
  if (layer.breaker && !Object.keys(layer.breaker).length) policy.breaker = ADAPTIVE_BREAKER;
  if (layer.maxAttempts !== undefined) policy.backoff = repeatIfLone(policy.backoff!);
  const { maxRetries = Infinity } = policy.backoff!;
  policy.maxAttempts = Math.min(layer.maxAttempts ?? (maxRetries < Infinity ? Infinity : 3), maxRetries + 1);
  checkMerged(policy, path);
  return Object.freeze(policy) as Policy;
}

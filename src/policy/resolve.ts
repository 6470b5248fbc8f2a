import { exponentialCurve } from '../backoff/curves.ts';
import { schedule } from '../backoff/schedule.ts';
import { checkMerged, type Layer } from './fields.ts';
import { defaultWait, withDefaults } from './layers.ts';
import type { Policy } from './policy.ts';

const DEFAULT_SPEC = { type: 'exponential', initial: 200, multiplier: 2, max: 10_000, jitter: 'equal' } as const;

const DEFAULTS = {
  backoff: schedule({ ...exponentialCurve(200, 2), wait: (n, _, cause) => defaultWait(n, cause) }, DEFAULT_SPEC),
  timeout: false,
  readBody: false,
  idempotencyKey: false,
  breaker: false,
  budget: false,
  concurrency: false,
  rate: false,
  hedge: false,
  listeners: Object.freeze([]),
  logger: console,
} satisfies Layer;

/** Fills in the defaults of every option, and checks the result. */
export function resolvePolicy(layer: Layer, path: string): Policy {
  const policy = withDefaults({ ...DEFAULTS, ...layer });
  checkMerged(policy as Layer, path);
  return policy;
}

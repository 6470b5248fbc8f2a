import { readBackoff } from '../backoff/read-backoff.ts';
import { checkMerged, type Layer } from './fields.ts';
import { withDefaults } from './layers.ts';
import type { Policy } from './policy.ts';

const DEFAULTS = {
  backoff: readBackoff({ type: 'exponential', initial: 200, max: 10_000, jitter: 'equal' }, ''),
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

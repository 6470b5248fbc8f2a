import { isObject } from '../config/readers.ts';
import type { PolicySet } from '../http/options.ts';
import { writtenLayers } from './written-layers.ts';

/** The paths of the duration options that people tend to write in seconds. */
const LIMITS = ['timeout', 'deadline', 'retryAfter.max', 'breaker.window', 'breaker.resetTimeout', 'rate.per'];
/** A number without a unit that is at least this large is probably meant as milliseconds. */
const LIKELY_MILLISECONDS = 1000;

/** A warning for each limit that is a small number without a unit, and so may be meant as seconds. */
export function bareNumberWarnings(policies: PolicySet): string[] {
  return writtenLayers(policies).flatMap(([prefix, policy]) =>
    LIMITS.flatMap((path) => {
      const value = path.split('.').reduce<unknown>((part, key) => (isObject(part) ? part[key] : undefined), policy);
      if (typeof value !== 'number' || value === 0 || value >= LIKELY_MILLISECONDS) return [];
      return `${prefix}${path}: ${value} means ${value} ms. Write "${value}s" for seconds, or "${value}ms"`;
    }),
  );
}

import { isObject } from '../config/readers.ts';
import { rulePath } from '../http/routing/endpoints.ts';
import type { PolicySet } from '../http/options.ts';

/** The limits that people write in seconds, by their path within a policy. */
const LIMITS = ['timeout', 'deadline', 'retryAfter.max', 'breaker.window', 'breaker.resetTimeout', 'rate.per'];
/** From here on, a bare number is likely meant as milliseconds. */
const LIKELY_MILLISECONDS = 1000;

/** A warning for each limit that is a small number without a unit, and so may be meant as seconds. */
export function bareNumberWarnings(policies: PolicySet): string[] {
  const rules = Object.entries(policies.endpoints ?? {}).map(([key, own]) => [`${rulePath(key)}.`, own] as const);
  return [['', policies] as const, ...rules].flatMap(([prefix, policy]) =>
    LIMITS.flatMap((path) => {
      const value = path.split('.').reduce<unknown>((part, key) => (isObject(part) ? part[key] : undefined), policy);
      if (typeof value !== 'number' || value === 0 || value >= LIKELY_MILLISECONDS) return [];
      return `${prefix}${path}: ${value} means ${value} ms. Write "${value}s" for seconds, or "${value}ms"`;
    }),
  );
}

import { ConfigError } from '../../config/config-error.ts';
import { discreetly, type Reader } from '../../config/readers.ts';
import type { ClientHeaders } from '../platform/header-case.ts';

/** Takes out the headers that were given as `undefined` or `null`, which `Headers` has turned into those words. */
export function dropUnset(headers: Headers, given: unknown): Headers {
  if (Object(given)[Symbol.iterator]) return headers;
  for (const [name, value] of Object.entries(Object(given))) if ((value ?? null) === null) headers.delete(name);
  return headers;
}

/** Throws if the headers, or a value, are a function or a promise, which would be sent as nonsense or dropped. */
export function checkIsFixed(given: unknown, path: string): void {
  // Skip harmless functions: another library's Headers may have own methods, and ky's `replaceOption` has `toJSON`.
  const values = Object(given)[Symbol.iterator]
    ? []
    : [given, ...Object.values({ ...Object(given), toJSON: undefined })];
  if (values.some((value) => typeof value === 'function' || Object(value).then))
    throw new ConfigError(path, 'expected fixed values. Compute a header in beforeAttempt, and a token in auth');
}

export const readHeaders: Reader<ClientHeaders> = (value, path) => {
  checkIsFixed(value, path);
  const headers = discreetly((given) => new Headers(given), 'valid header names and values')(value, path);
  return Object.assign(dropUnset(headers, value), { asWritten: [value] });
};

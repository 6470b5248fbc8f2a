import { refuse } from '../config/config-error.ts';
import { listOf, matching, type Reader } from '../config/readers.ts';
import type { ErrorMatcher } from './options.ts';

// The defaults and readers of `retryOn`.

export const DEFAULT_STATUSES = /* @__PURE__ */ Object.freeze([
  408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524, 529,
]);
export const SAFE_METHODS = /* @__PURE__ */ Object.freeze(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE', 'QUERY']);

export const STATUS = /^[1-5](\d\d|xx)$/i;

export const statusRange: Reader<number[]> = (value, path) =>
  STATUS.test(String(value))
    ? Number(value)
      ? [Number(value)]
      : Array.from({ length: 100 }, (_, index) => parseInt(value as string) * 100 + index)
    : refuse(path, value, 'a status such as 503 or "5xx"');

export const statusList: Reader<readonly number[]> = (value, path) =>
  Object.freeze(listOf(statusRange)(value, path).flat());

export const errorMatcher = matching<ErrorMatcher>(
  (value) => (typeof value === 'function' ? value.prototype : /string|number/.test(typeof value)),
  'an error class, name or code',
);

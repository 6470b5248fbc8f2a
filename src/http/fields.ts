import { ConfigError } from '../config/config-error.ts';
import { callable, flag, type Reader } from '../config/readers.ts';
import type { Fetch } from './options.ts';
import { POLICY_SET_FIELDS, type Policies } from './routes.ts';

/** For options that may hold secrets: the error says what is expected, and not what came. */
const discreetly =
  <T>(convert: (value: never) => T, expected: string): Reader<T> =>
  (value, path) => {
    try {
      return convert(value as never);
    } catch {
      throw new ConfigError(path, `expected ${expected}`);
    }
  };

export const readHeaders = discreetly((headers) => new Headers(headers), 'valid header names and values');

export const FETCH_FIELDS = {
  ...POLICY_SET_FIELDS,
  baseUrl: discreetly(
    // A Request resolves it against the page, as ky does. Joining refuses "localhost:3000", which has no path.
    (url) => new URL('?', new Request(url).url).href.slice(0, -1),
    'an absolute URL without credentials',
  ),
  sameOrigin: flag,
  headers: readHeaders,
  fetch: callable as Reader<Fetch>,
};

export type Settings = Policies & { baseUrl?: string; sameOrigin?: boolean; headers?: Headers; fetch?: Fetch };

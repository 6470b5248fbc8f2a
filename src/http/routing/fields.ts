import { callable, discreetly, flag, type Reader } from '../../config/readers.ts';
import { POLICY_FIELDS, readLayer, type Layer } from '../../policy/fields.ts';
import type { Fetch } from '../options.ts';
import { readHeaders } from '../request/default-headers.ts';
import { readRules, type Rules } from './router.ts';

export const POLICY_SET_FIELDS = {
  ...POLICY_FIELDS,
  $schema: (): undefined => undefined,
  endpoints: (value: unknown, path: string): Rules => readRules(value, path, readLayer),
};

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

/** The checked policies of a client. */
export type Policies = Layer & { endpoints?: Rules };

export type Settings = Policies & { baseUrl?: string; sameOrigin?: boolean; headers?: Headers; fetch?: Fetch };

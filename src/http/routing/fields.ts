import { callable, discreetly, flag, type Reader } from '../../config/readers.ts';
import { readHeaders } from '../request/default-headers.ts';
import type { Fetch } from '../options.ts';
import { POLICY_SET_FIELDS, type Policies } from './routes.ts';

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

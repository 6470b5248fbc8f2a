import { discreetly } from '../../config/readers.ts';
import type { Fetch } from '../options.ts';

export const readHeaders = discreetly((headers) => new Headers(headers), 'valid header names and values');

/** The `headers` option behind each resilient fetch, and the fetch that makes its attempts. */
export const partsOfClient = new WeakMap<Fetch, { headers: Headers | undefined; send: Fetch }>();

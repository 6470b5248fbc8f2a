import { discreetly } from '../../config/readers.ts';
import type { Fetch } from '../options.ts';

export const readHeaders = discreetly((headers) => new Headers(headers), 'valid header names and values');

/** The `headers` option behind each resilient fetch. */
export const defaultHeaders = new WeakMap<Fetch, Headers | undefined>();

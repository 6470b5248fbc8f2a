import { shape } from '../config/readers.ts';
import type { FetchOptions, ResilientFetch } from './options.ts';
import { FETCH_FIELDS, Transport } from './transport.ts';

/** `fetch` with retries, timeouts and a circuit breaker, and without ky. */
export const createResilientFetch = (options: FetchOptions = {}): ResilientFetch =>
  new Transport(shape(FETCH_FIELDS)(options, '')).fetch;

import { shape } from '../config/readers.ts';
import { FETCH_FIELDS } from './routing/fields.ts';
import type { FetchOptions, ResilientFetch } from './options.ts';
import { FullTransport } from './full-transport.ts';

/**
 * `fetch` with retries, timeouts and a circuit breaker, and without ky.
 *
 * @example
 * const fetch = createResilientFetch({ maxAttempts: 5, timeout: '5s' });
 */
export const createResilientFetch = (options: FetchOptions = {}): ResilientFetch =>
  new FullTransport(shape(FETCH_FIELDS)(options, '')).fetch;

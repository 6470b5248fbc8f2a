import { callable, plainShape, type Reader } from '../config/readers.ts';
import type { Fetch } from '../http/options.ts';
import { pastNextSharing } from '../http/platform/next-memo.ts';
import { readHeaders } from '../http/request/default-headers.ts';
import { readBaseUrl } from '../http/request/url.ts';
import { createRoute } from '../http/routing/routes.ts';
import { Transport } from '../http/transport.ts';
import { installAll, readFeatures, type Assembly } from './feature.ts';
import type { MiniFetch, MiniOptions } from './options.ts';
import { POLICY_FIELDS, POLICY_READER } from './policy.ts';

const readOptions = plainShape({
  ...POLICY_FIELDS,
  baseUrl: readBaseUrl,
  headers: readHeaders,
  fetch: callable as Reader<Fetch>,
  use: readFeatures,
});

/**
 * `fetch` with retries and timeouts. All else is a value in `use`, and is in your bundle only if you import it.
 *
 * @example
 * const fetch = createFetch({ maxAttempts: 4, timeout: 5000, use: [breaker(), budget()] });
 */
export function createFetch(options: MiniOptions = {}): MiniFetch {
  const { baseUrl, headers, fetch, ...policy } = readOptions(options, '');
  const assembly: Assembly = { steps: {}, senders: [pastNextSharing] };
  const layer = installAll(assembly, policy);
  const route = createRoute(POLICY_READER, layer);
  const router = assembly.createRouter?.(layer, baseUrl) ?? (() => route);
  const observers = assembly.observer ? [assembly.observer] : [];
  return new Transport({ baseUrl, headers, fetch }, router, { ...assembly, observersFor: () => observers }).fetch;
}

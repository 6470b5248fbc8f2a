import { plainShape } from '../config/readers.ts';
import type { Observer } from '../engine/observers/observer.ts';
import type { Fetch } from '../http/options.ts';
import { pastNextSharing } from '../http/platform/next-memo.ts';
import { readHeaders } from '../http/request/default-headers.ts';
import { pageUrl, parseUrl, readBaseUrl } from '../http/request/url.ts';
import { createRoute } from '../http/routing/routes.ts';
import { Transport } from '../http/transport.ts';
import { installAll, readFeatures, type Assembly } from './feature.ts';
import type { MiniFetch, MiniOptions } from './options.ts';
import { asGiven, POLICY_FIELDS, POLICY_READER } from './policy.ts';

const readOptions = plainShape({
  ...POLICY_FIELDS,
  baseUrl: readBaseUrl,
  headers: readHeaders,
  fetch: asGiven<Fetch>,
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
  const observers: Observer[] = [];
  const assembly: Assembly = {
    baseUrl,
    steps: {},
    senders: [pastNextSharing],
    observers,
    observersFor: () => observers,
    locate: (input) => parseUrl(input, baseUrl ?? pageUrl()),
  };
  const layer = installAll(assembly, policy);
  const route = createRoute(POLICY_READER, layer);
  const router = assembly.createRouter?.(layer, baseUrl) ?? (() => route);
  return new Transport({ baseUrl, headers, fetch }, router, assembly).fetch;
}

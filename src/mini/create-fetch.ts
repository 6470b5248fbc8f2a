import { callable, plainShape, type Reader } from '../config/readers.ts';
import type { Fetch } from '../http/options.ts';
import { pastNextSharing } from '../http/platform/next-memo.ts';
import { pageUrl, parseUrl } from '../http/request/url.ts';
import { createRoute } from '../http/routing/routes.ts';
import { Transport } from '../http/transport.ts';
import { installAll, readFeatures, type Assembly } from './feature.ts';
import type { MiniFetch, MiniOptions } from './options.ts';
import { POLICY_FIELDS, POLICY_READER } from './policy.ts';

const readOptions = plainShape({
  ...POLICY_FIELDS,
  baseUrl: (url) => new URL(url as string, pageUrl()).href,
  headers: (headers) => new Headers(headers as HeadersInit),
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
  const assembly: Assembly = {
    baseUrl,
    features: [],
    sender: pastNextSharing,
    locate(input) {
      // Parsing is the dearest step of a call, so it is left to fetch where nothing here needs the result.
      const base = baseUrl ?? pageUrl();
      return base || policy.use ? parseUrl(input, base) : undefined;
    },
  };
  const layer = installAll(assembly, policy);
  const route = createRoute(POLICY_READER, layer);
  const router = assembly.createRouter?.(layer, baseUrl) ?? (() => route);
  return (assembly.fetch = new Transport({ baseUrl, headers, fetch }, router, assembly).fetch);
}

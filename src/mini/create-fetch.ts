import { callable, plainShape, type Reader } from '../config/readers.ts';
import { chain } from '../engine/stages/chain.ts';
import type { Fetch } from '../http/plain-fetch.ts';
import { pastNextSharing } from '../http/platform/next-memo.ts';
import { readHeaders } from '../http/request/default-headers.ts';
import { absoluteBase, pageUrl, parseUrl } from '../http/request/url.ts';
import { createRoute, type PolicyReader } from '../http/routing/routes.ts';
import { Transport } from '../http/transport.ts';
import { withDefaults } from '../policy/layers.ts';
import { installAll, readFeatures, type Assembly } from './feature.ts';
import type { MiniFetch, MiniOptions } from './options.ts';
import { DEFAULT_BACKOFF, NARROW_FIELDS, POLICY_FIELDS } from './policy.ts';

const readOptions = plainShape({
  ...POLICY_FIELDS,
  baseUrl: (url) => (`${url}`[0] === '/' ? `${url}` : new URL(url as string, pageUrl()).href),
  headers: readHeaders,
  fetch: callable as Reader<Fetch>,
  use: readFeatures,
} satisfies Record<keyof MiniOptions, Reader<unknown>>);

const BARE_PIPELINE = { features: [], stages: chain<Response>([]) };

/**
 * `fetch` with retries and timeouts. Add other features with `use`. Only those that you import are bundled.
 *
 * @example
 * const fetch = createFetch({ maxAttempts: 4, timeout: 5000, use: [breaker(), budget()] });
 */
export function createFetch(options: MiniOptions = {}): MiniFetch {
  const { baseUrl, headers, fetch, ...policy } = readOptions(options, '');
  const assembly: Assembly = {
    baseUrl,
    sharedFor: () => BARE_PIPELINE,
    wrapFetch: pastNextSharing,
    locate(input) {
      // Parsing is the slowest step of a call, so it is left to fetch where nothing here needs the result.
      const base = absoluteBase(baseUrl) ?? pageUrl();
      return base || policy.use ? parseUrl(input, base) : undefined;
    },
  };
  const layer = installAll(assembly, policy);
  const reader: PolicyReader = {
    readLayer: plainShape(NARROW_FIELDS),
    resolve: (merged, path) => withDefaults(assembly.completeOptions?.(merged, path) ?? merged, DEFAULT_BACKOFF),
  };
  const route = createRoute(reader, layer);
  const router = assembly.createRouter?.(reader, layer) ?? (() => route);
  return new Transport({ baseUrl, headers, fetch }, router, assembly).fetch;
}

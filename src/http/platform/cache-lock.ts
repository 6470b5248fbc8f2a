import type { Fetch } from '../options.ts';
import type { Target } from '../request/replay.ts';
import { pageUrl } from '../request/url.ts';

/** A browser's cache holds a request back while an equal one is under way. This gives a fetch that a twin can use. */
export function pastCacheLock(fetch: Fetch, { init, request }: Target): Fetch {
  const mode = init.cache ?? request?.cache;
  if (!pageUrl() || mode === 'no-store' || mode === 'only-if-cached') return fetch;
  return (input, whole) => fetch(input, { ...whole, cache: 'reload' });
}

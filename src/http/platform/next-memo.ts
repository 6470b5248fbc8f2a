import { withoutRetries } from './global-fetch.ts';
import type { Fetch } from '../options.ts';
import type { Target } from '../request/replay.ts';

// Within a render, Next.js answers equal GETs from one request, even if that failed. It leaves alone a URL that comes
// with a signal, and a Request that has `keepalive`.

type NextInit = RequestInit & { next?: { fetchType?: string } };

const PATCHED_BY_NEXT = Symbol.for('next-patch');

export const nextMayMemoize = (method: string): boolean =>
  PATCHED_BY_NEXT in globalThis && (method === 'GET' || method === 'HEAD');

/** A fetch that sends a request of its own, which a retry needs. */
export function unshared(fetch: Fetch): Fetch {
  return (input, init) => fetch(input, typeof input === 'string' ? init : { ...init, keepalive: true });
}

/** A fetch that shares the request wherever plain fetch would. */
export function shared(fetch: Fetch, target: Target): Fetch {
  const { next } = target.init as NextInit;
  // The call came through Next's fetch, which wraps this one, and sharing would have it wait for itself.
  if (next?.fetchType) return unshared(fetch);
  // A fetch of the user's may expect the URL as text, and Next drops the dispatcher of a Request.
  const takesRequest = withoutRetries(fetch) !== fetch && !('dispatcher' in target.init);
  if (target.request || target.signal || !takesRequest) return fetch;
  return (url, init) => fetch(new Request(url, init), { next } as NextInit);
}

import { causes } from '../../engine/errors/match-error.ts';
import type { Fetch } from '../plain-fetch.ts';
import type { RequestCall } from '../request-task.ts';

const TAKEN_FOR_TEXT = '[object Request]';

/** Fetch functions with their own Request class, such as undici's, which stringify any other Request as a URL. */
const foreign = new WeakSet<Fetch>();

const tookRequestForText = (error: unknown): boolean =>
  causes(error).some(
    ({ name, message, input }) =>
      name === 'TypeError' && (input === TAKEN_FOR_TEXT || String(message).includes(TAKEN_FOR_TEXT)),
  );

/** Merges a Request and an init into one init. In Firefox, `request.body` is `undefined` even if there is a body. */
export async function initOf(request: Request, init: RequestInit, streamed: boolean): Promise<RequestInit> {
  const { method, redirect, credentials, cache, mode, integrity, keepalive } = request;
  const hasBody = request.body !== null && method !== 'GET' && method !== 'HEAD';
  const body = init.body ?? (hasBody ? (streamed ? request.body : await request.arrayBuffer()) : null);
  const headers = [...new Headers(init.headers ?? request.headers)];
  const members = { method, redirect, credentials, cache, mode, integrity, keepalive, duplex: 'half' };
  return { ...members, ...init, headers, body };
}

async function sendRequest(fetch: Fetch, request: Request, init: RequestInit, streamed: boolean): Promise<Response> {
  if (!foreign.has(fetch)) {
    try {
      return await fetch(request, init);
    } catch (error) {
      if (!tookRequestForText(error)) throw error;
      foreign.add(fetch);
    }
  }
  return fetch(request.url, await initOf(request, init, streamed));
}

/** Wraps a fetch so that a Request is sent as a URL and an init, if that fetch does not recognise the Request. */
export const forForeignFetch = (fetch: Fetch, { task: { replay } }: Pick<RequestCall, 'task'>): Fetch =>
  replay.target.request ? (request, init) => sendRequest(fetch, request as Request, init!, replay.once) : fetch;

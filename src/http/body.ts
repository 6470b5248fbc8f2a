import { follow } from '../engine/follow-signal.ts';

type Body = RequestInit['body'];

/** A stream can be sent only once. Node's fetch takes any async iterable for one. */
export const isStream = (body: unknown): boolean =>
  typeof body === 'object' && !!body && ('getReader' in body || Symbol.asyncIterator in body);

/** Fetch copies a body when it is called, so later changes by the caller must not reach a retry. */
export function snapshot(body: Body): Body {
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  if (body instanceof ArrayBuffer) return body.slice(0);
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  return body;
}

/** Without a reason, Node would make an error with a stack trace for each body. */
const UNWANTED = new Error('The body is not wanted');

/** Frees the connection. Not awaited: cancelling one branch of a cloned body settles only with the other. */
export function cancelBody(response: Response): void {
  response.body?.cancel(UNWANTED).catch(() => {});
}

const KEPT_ALIVE = Symbol();

/** By a property and no WeakMap, whose table would stay as large as the most holders between two collections. */
export function keepAlive(holder: object, value: unknown): void {
  Reflect.defineProperty(holder, KEPT_ALIVE, { value, configurable: true });
}

const unfollowLater = new FinalizationRegistry<() => void>((unfollow) => unfollow());

const abortWeakly = (controller: WeakRef<AbortController>) => (reason: unknown) => controller.deref()?.abort(reason);

/**
 * Lets the caller's signal stop a body for as long as the body exists, and no longer. The body also holds the
 * request, because in Node a Request that is collected stops passing on its signal.
 */
export function tieToBody(body: object, signal: AbortSignal, controller: AbortController, request: unknown): void {
  keepAlive(body, [controller, request]);
  unfollowLater.register(body, follow(signal, abortWeakly(new WeakRef(controller))));
}

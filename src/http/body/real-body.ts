/**
 * The response behind a Proxy, or else the response itself. Reading `body` on SvelteKit's Proxy tees the stream, and
 * leaves nothing for `text()`. Such a Proxy must call methods on the real object, so `valueOf` returns that object.
 */
export const unwrap = <Owner extends Response | Request>(owner: Owner): Owner => (owner?.valueOf?.() ?? owner) as Owner;

/** The body stream, read without triggering a Proxy. A mock of fetch may return something that is no Response. */
export const streamOf = (owner?: Response | Request): Response['body'] | undefined => unwrap(owner!)?.body;

/** Whether there is a stream that nobody has begun to read. */
export const isUnread = (response: Response): boolean => streamOf(response)?.locked === false && !response.bodyUsed;

/** The reason for cancelling a body. Without one, Node would make an error with a stack trace each time. */
const UNWANTED = new Error('Unwanted body');

/** Frees the connection. Not awaited: cancelling one branch of a cloned body settles only with the other. */
export function cancelBody(owner: Response | Request, reason: unknown = UNWANTED): void {
  streamOf(owner)
    ?.cancel?.(reason)
    ?.catch(() => {});
}

const KEPT_ALIVE = Symbol();

/** Keeps `value` alive as long as `owner`. Not a WeakMap, whose table would never shrink from its peak size. */
export function keepAlive(owner: object, value: unknown): void {
  Reflect.defineProperty(owner, KEPT_ALIVE, { value, configurable: true });
}

/** Waits for the whole body of a 2xx, and leaves it unread. For any other status, a cut body does not matter. */
export async function withWholeBody(response: Response): Promise<Response> {
  if (isUnread(response) && response.ok) await response.clone().arrayBuffer();
  return response;
}

/** For ky, which always reads `body`: only `body` bypasses SvelteKit's Proxy, which still sees other reads. */
export function withPlainBody(response: Response): Response {
  const real = unwrap(response);
  function get(_: Response, name: keyof Response): unknown {
    const value = (name === 'body' ? real : response)[name];
    return typeof value === 'function' ? value.bind(response) : value;
  }
  return real === response ? response : new Proxy(real, { get });
}

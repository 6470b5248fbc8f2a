/**
 * The response behind a Proxy, or else the response itself. SvelteKit's Proxy splits the stream when `body` is read, which
 * leaves `text()` nothing. A Proxy has to call methods on the real object, so `valueOf` gives that.
 */
export const unwrap = <Owner extends Response | Request>(owner: Owner): Owner => (owner?.valueOf?.() ?? owner) as Owner;

/** A body, for the library's own look at it. A mock of fetch may give something that is no Response. */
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

/** Keeps a value from being collected before its owner. A WeakMap's table would stay as large as it has ever been. */
export function keepAlive(owner: object, value: unknown): void {
  Reflect.defineProperty(owner, KEPT_ALIVE, { value, configurable: true });
}

/** Waits for the whole body of a 2xx, and leaves it unread. Any other status says enough, even if its body is cut. */
export async function withWholeBody(response: Response): Promise<Response> {
  if (isUnread(response) && response.ok) await response.clone().arrayBuffer();
  return response;
}

/** A response for ky, which looks at every `body`. All else still goes through a Proxy, so that SvelteKit sees what is read. */
export function withPlainBody(response: Response): Response {
  const real = unwrap(response);
  function get(_: Response, name: keyof Response): unknown {
    const value = (name === 'body' ? real : response)[name];
    return typeof value === 'function' ? value.bind(response) : value;
  }
  return real === response ? response : new Proxy(real, { get });
}

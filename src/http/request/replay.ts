import { cancelBody } from '../body/real-body.ts';
import { hasStreamBody, isStream, sizeOf, snapshot } from './body.ts';
import type { Fetch } from '../plain-fetch.ts';

/** A call's arguments, taken apart. */
export interface Target {
  method: string;
  /** Where the next request goes. With `failover`, that may not be the URL of `request`. */
  url: string;
  origin?: string;
  request?: Request;
  init: RequestInit;
  signal?: AbortSignal;
  /** Set if the library built the Request, as in a ky method. `body` is what it was built from, if known. */
  owned?: { body?: RequestInit['body'] };
}

/** A request in a form that can be sent again and again, the same each time. */
export class Replay {
  declare readonly target: Target;
  /** Whether the body can be sent only once. */
  declare once: boolean;
  #headers?: Headers;
  #form?: Promise<Blob>;
  /** What is wrong with the request, to be thrown as the first attempt's error. */
  #flaw?: { error: unknown };

  constructor(target: Target) {
    const { init, request, owned } = target;
    this.target = target;
    this.once = isStream(init.body ?? owned?.body);
    try {
      const given = init.headers === undefined ? request?.headers : init.headers;
      if (given !== undefined) this.#headers = owned ? request!.headers : new Headers(given);
      if (init.body) this.#fixBody(init.body);
    } catch (error) {
      this.#flaw = { error };
    }
  }

  #fixBody(body: BodyInit): void {
    // React Native's FormData cannot be read, and is encoded by its native code.
    if (!(body instanceof FormData && body.values)) {
      this.target.init.body = snapshot(body);
      return;
    }
    // Each encoding draws a new boundary, so the form is encoded once.
    const encoded = new Response(body);
    if (!this.headers.has('content-type')) this.headers.set('content-type', encoded.headers.get('content-type')!);
    this.#form = encoded.blob();
    this.#form.catch(() => {});
  }

  get headers(): Headers {
    return (this.#headers ??= new Headers());
  }

  get hasKey(): boolean {
    return !!this.#headers?.get('idempotency-key');
  }

  /** The Request, if its own body (if any) is sent. Avoids reading `body`, which in Deno drops its known length. */
  #bodyOwner(): Request | undefined {
    const { request, init } = this.target;
    return request && !init.body && request.method !== 'GET' && request.method !== 'HEAD' ? request : undefined;
  }

  /** Sends a Request only once if its body is a stream, since a clone for retries would buffer all of it. */
  sendStreamOnce(): void {
    const owner = this.#bodyOwner();
    if (!owner || owner.bodyUsed || this.target.owned?.body) return;
    this.once = hasStreamBody(owner);
  }

  send(fetch: Fetch, signal: AbortSignal): Promise<Response> {
    if (this.#flaw) throw this.#flaw.error;
    const { request, url } = this.target;
    // In V8 this is several times quicker than a spread followed by a new key.
    const init: RequestInit = Object.assign({}, this.target.init);
    init.signal = signal;
    if (this.#headers !== request?.headers) init.headers = this.#headers;
    // A non-empty init resets a Request's `referrer` and `referrerPolicy`, and this one always has `signal`.
    if (request && (this.target.owned || Object.values(this.target.init).every((member) => member === undefined))) {
      init.referrer = request.referrer;
      init.referrerPolicy = request.referrerPolicy;
    }
    const input = request ? this.#copyOf(request) : url;
    return this.#form ? this.#form.then((body) => fetch(input, { ...init, body })) : fetch(input, init);
  }

  #copyOf(request: Request): Request {
    try {
      return this.#bodyOwner() && !this.once ? request.clone() : request;
    } catch (error) {
      this.#flaw = { error };
      throw error;
    }
  }

  /**
   * Whether the request is valid. Fetch throws a TypeError for an invalid one, as for a network error, so it is built
   * again to tell them apart.
   */
  isWellFormed(): boolean {
    const { request, init, url } = this.target;
    let body = this.#bodyOwner() ? '' : init.body;
    if (isStream(body)) body = new ReadableStream();
    try {
      const rebuilt = new Request(url, {
        method: request?.method,
        ...init,
        headers: this.#headers,
        body,
        signal: null,
      });
      // What is not in the cache will not be there for a retry either.
      return !this.#flaw && /^https?:/.test(rebuilt.url) && (init.cache ?? request?.cache) !== 'only-if-cached';
    } catch {
      return false;
    }
  }

  size(): number | Promise<number> {
    const { init, owned } = this.target;
    const owner = this.#bodyOwner();
    if (this.once) return Number(this.#headers?.get('content-length') ?? Infinity);
    if (!owner || owned?.body) return sizeOf(init.body ?? owned?.body);
    return owner
      .clone()
      .blob()
      .then(sizeOf, () => 0);
  }

  /** Passes an abort to the source of a streamed Request, which the copy kept for retries would hold open. */
  cancel(reason: unknown): void {
    const owner = this.#bodyOwner();
    if (owner && !this.once && hasStreamBody(owner)) cancelBody(owner, reason);
  }
}

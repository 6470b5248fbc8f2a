import { headerOf } from '../../engine/answers/header.ts';
import { cancelBody, isUnread, keepAlive, streamOf, unwrap } from './real-body.ts';
import { readChunks, sourceOf, streamFrom, type BodyLayer, type BodySource } from './source.ts';

// Only this module changes a Response. A feature gives it a layer or a callback, and it reads a body in one order,
// whichever feature came first:
//
//   the connection ─► 'connection' layers ─► the 'resume' layer ─► callbacks for errors ─► 'whole' layers ─► the caller

/** `connection` layers see the bytes of the first request. `whole` layers see the whole body, once, even if it is resumed. */
type Place = 'connection' | 'resume' | 'whole';

const WHOLE_READERS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'] as const;
export type BodyMethod = (typeof WHOLE_READERS)[number];

const OWNER = Symbol();

function define(response: Response, name: PropertyKey, value: unknown): void {
  Reflect.defineProperty(response, name, { value, configurable: true, writable: true });
}

/** A response like `original` with another body. The constructor of Response cannot set three of the members. */
function inPlaceOf(original: Response, response: Response): Response {
  for (const name of ['url', 'redirected', 'type'] as const) define(response, name, original[name]);
  define(response, 'clone', () => inPlaceOf(original, Response.prototype.clone.call(response)));
  return response;
}

/**
 * The body of one response. The response stays the object that fetch gave, so all else about it is as with fetch. Native
 * code that is handed it, such as `cache.put`, reads the connection's own bytes.
 */
export class BodyOwner {
  #response: Response;
  /** The response's members as they were before this module replaced any. */
  #native?: Record<string, (() => never) | undefined>;
  #nativeBody?: PropertyDescriptor;
  #layers: [Place, BodyLayer][] = [];
  #callbacks: ((error: unknown) => void)[] = [];
  /** The stream that `body` gives in place of the real one, and its first error. */
  #stream?: ReadableStream;
  #failure?: unknown;

  constructor(response: Response) {
    this.#response = response;
  }

  /** Whether a cut body goes on by itself, so that the limits of one attempt do not apply to it. */
  get isResumed(): boolean {
    return this.#has('resume');
  }

  /** Has `body`, `text()` and their kin read through a layer. A body with no bytes to wait for is left alone. */
  addLayer(layer: BodyLayer, place: Place = 'whole'): void {
    const response = this.#response;
    if (!isUnread(response) || headerOf(response, 'content-length') === '0') return;
    if (this.#layers.push([place, layer]) === 1) this.#readThroughLayers();
  }

  /** Calls back if the body is cut or falls silent. Without layers the runtime still reads it, and a stream is not seen. */
  onError(callback: (error: unknown) => void): void {
    if (!streamOf(this.#response)) return;
    if (this.#callbacks.push(callback) === 1 && !this.#layers.length) this.#watchNativeReads();
  }

  readonly tellError = (error: unknown): void => {
    for (const callback of this.#callbacks) callback(error);
  };

  /** Has the callbacks watch a response that reads from this one, too. */
  passOnTo(derived: Response): void {
    const owner = ownerOf(derived);
    if (this.#callbacks.length && !owner.#callbacks.length) owner.onError(this.tellError);
  }

  /** Puts `read` in the place of a method, for one call. */
  answerOnce(method: BodyMethod, read: () => Promise<unknown>): void {
    const response = this.#response;
    const own = Object.getOwnPropertyDescriptor(response, method);
    define(response, method, () => {
      if (own) Object.defineProperty(response, method, own);
      else Reflect.deleteProperty(response, method);
      return read();
    });
  }

  /** Whether the bytes can be had only from a method, as from some mocks. ky replaces methods too, but keeps the `url`. */
  isMocked(method: BodyMethod): boolean {
    const response = this.#response;
    const isReplaced = (this.#native ?? response)[method] !== Response.prototype[method];
    return !response.body?.getReader || (isReplaced && !response.url);
  }

  /** Locks the body, and gives the connection's own bytes. */
  openConnection(): BodySource {
    return sourceOf(this.#realBody());
  }

  /** Locks the body, and gives its bytes as the caller gets them. */
  open(fail: (error: unknown) => void = () => {}, connection = this.openConnection()): BodySource {
    const through = (source: BodySource, place: Place): BodySource =>
      this.#layers.reduce((below, [at, layer]) => (at === place ? layer(below, fail) : below), source);
    const mended = through(through(connection, 'connection'), 'resume');
    if (this.#layers.length && !this.isResumed)
      connection.closed?.catch((error) => (this.tellError(error), fail(error)));
    const read = (): ReturnType<BodySource['read']> =>
      mended.read().catch((error) => {
        this.tellError(error);
        throw error;
      });
    return through({ read, cancel: (reason) => mended.cancel(reason) }, 'whole');
  }

  /**
   * Waits for the whole body, and gives a response that holds it unread. That is this response, unless the bytes are no
   * longer those of its connection.
   */
  async readAhead(signal?: AbortSignal): Promise<Response> {
    const response = this.#response;
    if (!isUnread(response) || !response.clone) return response;
    const copy = ownerOf(response.clone());
    // In Node a copy that is collected cancels the body of the original.
    keepAlive(response, copy);
    const connection = copy.openConnection();
    let connectionEnd: 'complete' | 'cancelled' | undefined;
    const source = copy.open(undefined, {
      ...connection,
      async read() {
        const chunk = await connection.read();
        if (!chunk) connectionEnd ??= 'complete';
        return chunk;
      },
      cancel(reason) {
        connectionEnd ??= 'cancelled';
        connection.cancel(reason);
      },
    });
    signal?.addEventListener('abort', () => source.cancel(signal.reason));
    const chunks = await readChunks(source);
    if (connectionEnd === 'complete' && !this.#has('whole')) return response;
    cancelBody(response);
    return inPlaceOf(response, new Response(new Blob(chunks), { status: response.status, headers: response.headers }));
  }

  #has(place: Place): boolean {
    return this.#layers.some(([at]) => at === place);
  }

  #realBody(): ReadableStream {
    const response = this.#response;
    if (!this.#layers.length) return response.body!;
    const own = this.#nativeBody;
    return own
      ? (own.get?.call(response) ?? own.value)
      : Reflect.get(Object.getPrototypeOf(response), 'body', response);
  }

  /** Becomes the response's owner for good, and has each clone read in the same way. Gives the native members. */
  #takeOver(): Record<string, (() => never) | undefined> {
    if (this.#native) return this.#native;
    const response = this.#response;
    const names = [...WHOLE_READERS, 'textStream', 'clone'];
    const native = (this.#native = Object.fromEntries(names.map((name) => [name, Reflect.get(response, name)])));
    define(response, OWNER, this);
    const clone = (): Response => {
      const copy = native.clone.call(response);
      const owner = ownerOf(copy);
      // A mock's clone may be the response itself.
      if (owner === this) return copy;
      for (const [place, layer] of this.#layers) owner.addLayer(layer, place);
      for (const callback of this.#callbacks) owner.onError(callback);
      return copy;
    };
    if (native.clone) define(response, 'clone', clone);
    return native;
  }

  #watchNativeReads(): void {
    const response = this.#response;
    const native = this.#takeOver();
    // A malformed form fails with a TypeError, as a cut does, and so does a second read.
    for (const name of WHOLE_READERS.filter((one) => native[one] && one !== 'formData')) {
      define(response, name, async () => {
        const isFirst = isUnread(response);
        try {
          return await native[name]!.call(response);
        } catch (error) {
          if (isFirst) this.tellError(error);
          throw error;
        }
      });
    }
  }

  #readThroughLayers(): void {
    const response = this.#response;
    const native = this.#takeOver();
    const noteFailure = (error: unknown): unknown => (this.#failure ??= error);
    const body = (): ReadableStream =>
      this.#stream ??
      (response.bodyUsed
        ? this.#realBody()
        : (this.#stream = streamFrom(this.#realBody(), (fail) => this.open(fail), noteFailure)));
    this.#nativeBody = Object.getOwnPropertyDescriptor(response, 'body');
    Reflect.defineProperty(response, 'body', { get: body, configurable: true });
    for (const name of WHOLE_READERS.filter((one) => native[one])) {
      define(response, name, async () => {
        // Browsers put "Failed to fetch", or an AbortError, in the place of the stream's own error.
        const whole = await new Response(body()).arrayBuffer().catch((error) => Promise.reject(this.#failure ?? error));
        return new Response(whole, { headers: [...response.headers] })[name]();
      });
    }
    const textStream = (): unknown => (new Response(body()) as Response & { textStream(): unknown }).textStream();
    if (native.textStream) define(response, 'textStream', textStream);
  }
}

/** The owner of a response's body. The response is not changed until a feature gives the owner something. */
export function ownerOf(response: Response): BodyOwner {
  const real = unwrap(response);
  return (real as { [OWNER]?: BodyOwner } | undefined)?.[OWNER] ?? new BodyOwner(real);
}

import { headerOf } from '../../engine/answers/header.ts';
import { TimeoutError } from '../../engine/errors/errors.ts';
import { cancelBody, isUnread, keepAlive, streamOf, unwrap } from './real-body.ts';
import { sourceOf, streamFrom, type BodyLayer, type BodySource, type Chunk, type LayeredStream } from './source.ts';

// Only this module changes a Response. A feature gives it a layer or a callback, and it reads a body in one order,
// whichever feature came first:
//
//   the connection ─► 'connection' layers ─► the 'resume' layer ─► callbacks for errors ─► 'whole' layers ─► the caller

/** `connection` layers see the bytes of the first request. `whole` layers see the whole body, once, even if it is resumed. */
type Place = 'connection' | 'resume' | 'whole';

const WHOLE_READERS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'] as const;
export type BodyMethod = (typeof WHOLE_READERS)[number];

type Methods = Record<string, (() => unknown) | undefined>;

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
  /** The response's methods as they were, once this module has replaced any. */
  native?: Methods;
  #nativeBody?: PropertyDescriptor;
  #layers: [Place, BodyLayer][] = [];
  #callbacks: ((error: unknown) => void)[] = [];
  /** The stream that `body` gives in place of the real one. */
  #stream?: LayeredStream;
  /** Shared with the clones, which read from the same connection. */
  #connection = { wasCut: false };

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
    this.#takeOver();
    if (this.#layers.push([place, layer]) > 1) return;
    this.#nativeBody = Object.getOwnPropertyDescriptor(response, 'body');
    Reflect.defineProperty(response, 'body', { get: this.#layeredBody, configurable: true });
  }

  /** Calls back if the body is cut or falls silent. Without layers the runtime still reads it, and a stream is not seen. */
  onError(callback: (error: unknown) => void): void {
    if (!streamOf(this.#response)) return;
    this.#takeOver();
    this.#callbacks.push(callback);
  }

  readonly tellError = (error: unknown): void => {
    for (const callback of this.#callbacks) callback(error);
  };

  /** Told by the `resume` layer that the connection has died. A cut that it mends is no fault, but a silence has cost time. */
  noteCut(error: unknown): void {
    this.#connection.wasCut = true;
    if (error instanceof TimeoutError) this.tellError(error);
  }

  /** Locks the body, and gives the connection's own bytes. */
  openConnection(): BodySource {
    return sourceOf(this.#realBody());
  }

  /** Locks the body, and gives its bytes as the caller gets them. */
  open(fail: (error: unknown) => void = () => {}): BodySource {
    const connection = this.openConnection();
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

  /** Waits for the whole body, and leaves it unread. Gives a new response only if the bytes are not the connection's own. */
  async readAhead(signal?: AbortSignal): Promise<Response | undefined> {
    const response = this.#response;
    if (!isUnread(response) || !response.clone) return undefined;
    const copy = ownerOf(response.clone());
    // In Node a copy that is collected cancels the body of the original.
    keepAlive(response, copy);
    const source = copy.open();
    signal?.addEventListener('abort', () => source.cancel(signal.reason));
    const chunks: Chunk[] = [];
    // Without layers the response itself holds the same bytes, so they are not kept twice.
    for (let chunk; (chunk = await source.read());) if (this.#layers.length) chunks.push(chunk);
    if (!this.#connection.wasCut && !this.#has('whole')) return undefined;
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

  /** What `body` gives once there are layers. It leaves the real body alone until it is read, locked or cancelled. */
  readonly #layeredBody = (): ReadableStream => {
    if (this.#stream || this.#response.bodyUsed) return this.#stream ?? this.#realBody();
    return (this.#stream = streamFrom(this.#realBody(), (fail) => this.open(fail)));
  };

  /** Puts this owner's methods in the place of the response's own, once. */
  #takeOver(): void {
    const response = this.#response;
    if (this.native) return;
    const native: Methods = (this.native = {});
    function replace(name: string, method: () => unknown): void {
      native[name] = Reflect.get(response, name);
      if (native[name]) define(response, name, method);
    }
    define(response, OWNER, this);
    for (const name of WHOLE_READERS) replace(name, () => this.#readWhole(name));
    replace('textStream', () => native.textStream!.call(this.#layers.length ? new Response(response.body) : response));
    replace('clone', () => this.#sameFor(native.clone!.call(response) as Response));
  }

  #sameFor(clone: Response): Response {
    const owner = ownerOf(clone);
    // A mock's clone may be the response itself.
    if (owner === this) return clone;
    // The caller's signal is tied to this body, and has to go on working if only the clone is kept.
    keepAlive(clone, this);
    owner.#connection = this.#connection;
    for (const [place, layer] of this.#layers) owner.addLayer(layer, place);
    for (const callback of this.#callbacks) owner.onError(callback);
    return clone;
  }

  async #readWhole(name: BodyMethod): Promise<unknown> {
    const response = this.#response;
    // Node 22 empties a cloned body at an abort, and only its own method then says why.
    if (this.#layers.length && !response.bodyUsed) {
      // Browsers put "Failed to fetch", or an AbortError, in the place of the stream's own error.
      const whole = await new Response(response.body)
        .arrayBuffer()
        .catch((error) => Promise.reject(this.#stream?.failure ?? error));
      return new Response(whole, { headers: [...response.headers] })[name]();
    }
    // A malformed form fails with a TypeError, as a cut does, and so does a second read.
    const showsCut = name !== 'formData' && isUnread(response);
    try {
      return await this.native![name]!.call(response);
    } catch (error) {
      if (showsCut) this.tellError(error);
      throw error;
    }
  }
}

/** The owner of a response's body. The response is not changed until a feature gives the owner something. */
export function ownerOf(response: Response): BodyOwner {
  const real = unwrap(response);
  return (real as { [OWNER]?: BodyOwner } | undefined)?.[OWNER] ?? new BodyOwner(real);
}

/** Has the callbacks of a response watch another that reads from it. A clone has them already, and a resumed body tells them itself. */
export function passOnErrors(from: Response, to: Response): void {
  const [source, derived] = [ownerOf(from), ownerOf(to)];
  if (source.native && !source.isResumed && !derived.native) derived.onError(source.tellError);
}

/** Puts `read` in the place of a response's method, for one call. */
export function answerOnce(response: Response, method: BodyMethod, read: () => Promise<unknown>): void {
  const own = Object.getOwnPropertyDescriptor(response, method);
  define(response, method, () => {
    if (own) Object.defineProperty(response, method, own);
    else Reflect.deleteProperty(response, method);
    return read();
  });
}

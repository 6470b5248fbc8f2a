import { headerOf } from '../../engine/answers/header.ts';
import { TimeoutError } from '../../engine/errors/errors.ts';
import { cancelBody, isUnread, keepAlive, streamOf, unwrap } from './real-body.ts';
import { sourceOf, streamFrom, type BodyLayer, type BodySource, type Chunk, type LayeredStream } from './source.ts';

// Only this module changes a Response. A feature gives it a layer or a callback, and it reads a body in one order,
// whichever feature came first:
//
//   the connection ─► 'connection' layers ─► the 'resume' layer ─► callbacks for errors ─► 'whole' layers ─► the caller

/** `connection` layers see only the first request's bytes. `whole` layers see all bytes once, across resumes. */
type Place = 'connection' | 'resume' | 'whole';

const WHOLE_READERS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'] as const;
export type BodyMethod = (typeof WHOLE_READERS)[number];

type Methods = Record<string, (() => unknown) | undefined>;

const OWNER = Symbol();

function define(response: Response, name: PropertyKey, value: unknown): void {
  Reflect.defineProperty(response, name, { value, configurable: true, writable: true });
}

/** Copies onto `response` the members of `original` that the Response constructor cannot set. */
function inPlaceOf(original: Response, response: Response): Response {
  for (const name of ['url', 'redirected', 'type'] as const) define(response, name, original[name]);
  define(response, 'clone', () => inPlaceOf(original, Response.prototype.clone.call(response)));
  return response;
}

/**
 * Manages the body of one response. The response stays the object that fetch returned, so it is otherwise native.
 * Native code that is handed the response, such as `cache.put`, reads the connection's own bytes.
 */
export class BodyOwner {
  #response: Response;
  /** The response's original methods. Set once this owner has replaced them. */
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

  /** Whether the body has a `resume` layer, so that the limits of one attempt do not apply to it. */
  get isResumed(): boolean {
    return this.#has('resume');
  }

  /** Routes `body`, `text()` and the other readers through a layer. Skips an empty or already used body. */
  addLayer(layer: BodyLayer, place: Place = 'whole'): void {
    const response = this.#response;
    if (!isUnread(response) || headerOf(response, 'content-length') === '0') return;
    this.#takeOver();
    if (this.#layers.push([place, layer]) > 1) return;
    this.#nativeBody = Object.getOwnPropertyDescriptor(response, 'body');
    Reflect.defineProperty(response, 'body', { get: this.#layeredBody, configurable: true });
  }

  /** Calls back if the body is cut or stalls. Without layers, errors on the native `body` stream go unseen. */
  onError(callback: (error: unknown) => void): void {
    if (!streamOf(this.#response)) return;
    this.#takeOver();
    this.#callbacks.push(callback);
  }

  readonly tellError = (error: unknown): void => {
    for (const callback of this.#callbacks) callback(error);
  };

  /**
   * Called by the `resume` layer when the connection dies. A cut is mended and so is no fault, but a timeout has cost
   * time, and goes to the error callbacks.
   */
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

  /**
   * Waits for the whole body, and leaves it unread. Returns a new response only if the bytes may differ from the
   * connection's own: after a resume, or under a `whole` layer.
   */
  async readAhead(signal?: AbortSignal): Promise<Response | undefined> {
    const response = this.#response;
    if (!isUnread(response) || !response.clone) return undefined;
    const copy = ownerOf(response.clone());
    // In Node, garbage-collecting a clone cancels the original's body.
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

  /** Replaces the response's body methods and `clone` with this owner's, once. */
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
    // A used body goes to the native method. Node 22 empties a cloned body on abort, and only that method says why.
    if (this.#layers.length && !response.bodyUsed) {
      // Browsers replace the stream's own error with "Failed to fetch" or an AbortError, so restore it.
      const whole = await new Response(response.body)
        .arrayBuffer()
        .catch((error) => Promise.reject(this.#stream?.failure ?? error));
      return new Response(whole, { headers: [...response.headers] })[name]();
    }
    // A malformed form and a second read both throw a TypeError, as a cut does. Do not report them as cuts.
    const showsCut = name !== 'formData' && isUnread(response);
    try {
      return await this.native![name]!.call(response);
    } catch (error) {
      if (showsCut) this.tellError(error);
      throw error;
    }
  }
}

/** The owner of a response's body. The response is not changed until a layer or a callback is added. */
export function ownerOf(response: Response): BodyOwner {
  const real = unwrap(response);
  return (real as { [OWNER]?: BodyOwner } | undefined)?.[OWNER] ?? new BodyOwner(real);
}

/**
 * Reports body errors of `to`, which reads from `from`, to the error callbacks of `from`. Not needed for a clone, which
 * has those callbacks already, or for a resumed body, which calls them itself.
 */
export function passOnErrors(from: Response, to: Response): void {
  const [source, derived] = [ownerOf(from), ownerOf(to)];
  if (source.native && !source.isResumed && !derived.native) derived.onError(source.tellError);
}

/** Replaces a response's body method with `read`, until the method is first called. */
export function answerOnce(response: Response, method: BodyMethod, read: () => Promise<unknown>): void {
  const own = Object.getOwnPropertyDescriptor(response, method);
  define(response, method, () => {
    if (own) Object.defineProperty(response, method, own);
    else Reflect.deleteProperty(response, method);
    return read();
  });
}

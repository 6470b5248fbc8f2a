export type Chunk = Uint8Array<ArrayBuffer>;

/** Where the bytes of a body come from. */
export interface BodySource {
  /** Resolves with `undefined` at the end. It is called only while a consumer is waiting for bytes. */
  read(): Promise<Chunk | undefined>;
  cancel(reason?: unknown): void;
  /** Rejects when the connection dies, even while nothing reads it. */
  readonly closed?: Promise<unknown>;
}

/** Makes a source from the one below it. `fail` ends the body with an error, even while nothing reads it. */
export type BodyLayer = (below: BodySource, fail: (error: unknown) => void) => BodySource;

/** Locks a stream, and gives its bytes. */
export function sourceOf(stream: ReadableStream<Chunk>): BodySource {
  const reader = stream.getReader();
  return {
    read: async () => (await reader.read()).value,
    cancel: (reason) => void reader.cancel(reason).catch(() => {}),
    closed: reader.closed,
  };
}

export async function readChunks(source: BodySource): Promise<Chunk[]> {
  const chunks = [];
  for (let chunk; (chunk = await source.read());) chunks.push(chunk);
  return chunks;
}

/** A stream that records its first error, which browsers hide from code that reads it through a Response. */
export type LayeredStream = ReadableStream & { failure?: unknown };

/** Whether a stream takes a BYOB reader. Safari's and a mock's do not. */
function isByteStream(stream: ReadableStream): boolean {
  try {
    // The stream's own `getReader` may be that of `streamFrom`, which would open its source.
    ReadableStream.prototype.getReader.call(stream, { mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** A byte stream if `like` is one, else a default stream. Calls `open` only once read, locked or cancelled. */
export function streamFrom(like: ReadableStream, open: (fail: (error: unknown) => void) => BodySource): LayeredStream {
  let controller: ReadableStreamDefaultController & Partial<ReadableByteStreamController>;
  let source: BodySource | undefined;
  function fail(error: unknown): void {
    stream.failure ??= error;
    controller.error(error);
  }
  const opened = (): BodySource => (source ??= open(fail));
  async function pull(): Promise<void> {
    const chunk = await opened().read();
    if (chunk) return chunk.length ? controller.enqueue(chunk) : pull();
    controller.close();
    controller.byobRequest?.respond(0);
  }
  const underlying = {
    type: isByteStream(like) ? 'bytes' : undefined,
    start: (given: typeof controller) => void (controller = given),
    pull: () => pull().catch(fail),
    cancel: (reason: unknown) => opened().cancel(reason),
  };
  const stream: LayeredStream = new ReadableStream(underlying as UnderlyingSource, { highWaterMark: 0 });
  const { getReader } = stream;
  // A reader's `closed` has to reject after an abort, even before its first read.
  const value = (options?: never): unknown => (opened(), getReader.call(stream, options));
  return Object.defineProperty(stream, 'getReader', { value, configurable: true, writable: true });
}

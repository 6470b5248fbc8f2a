import { BODY_IS_LATE, timeoutError } from '../../engine/errors/errors.ts';
import { afterLimit } from '../../policy/clock.ts';
import type { RequestTask } from '../request-task.ts';

export type BodyReader = ReadableStreamDefaultReader<Uint8Array>;

/** Where the bytes of a body come from. `read` gives nothing at the end, and is called only while a reader waits. */
export interface BodySource {
  read(): Promise<Uint8Array | undefined>;
  cancel(reason?: unknown): void;
}

/** Makes a source from the reader of the real body. `fail` ends the body with an error even while nothing reads it. */
export type OpenSource = (reader: BodyReader, fail: (error: unknown) => void) => BodySource;

const BODY_METHODS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'] as const;

/** Whether there are bytes to wait for. A mock of fetch may give something that is no Response. */
export const hasUnreadBody = (response: Response): boolean =>
  response?.body?.locked === false && !response.bodyUsed && response.headers?.get('content-length') !== '0';

export const stopReading = (reader: BodyReader, reason?: unknown): void => void reader.cancel(reason).catch(() => {});

/** The next chunk, unless the time of a policy's option passes first. That closes the connection. */
export function readWithin(
  reader: BodyReader,
  { policy, method, url }: RequestTask,
  option: 'timeout' | 'idleTimeout',
): Promise<Uint8Array | undefined> {
  return new Promise((resolve, reject) => {
    const limit = policy[option] || Infinity;
    const cancelTimer = afterLimit(policy.clock, limit, () => {
      reject(timeoutError({ method, url, lateness: BODY_IS_LATE }, option, limit));
      stopReading(reader);
    });
    reader
      .read()
      .then(({ value }) => resolve(value), reject)
      .finally(cancelTimer);
  });
}

/** Whether a stream takes a BYOB reader. Safari's and a mock's do not. */
function isByteStream(body: ReadableStream): boolean {
  try {
    // The stream's own `getReader` may be that of `streamFrom`, which would lock the real body.
    ReadableStream.prototype.getReader.call(body, { mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** A stream of the same kind as the real body. It leaves that body alone until it is read, locked or cancelled. */
function streamFrom(
  realBody: () => ReadableStream,
  open: OpenSource,
  onError: (error: unknown) => void,
): ReadableStream {
  let controller: ReadableStreamDefaultController & Partial<ReadableByteStreamController>;
  let source: BodySource | undefined;
  function fail(error: unknown): void {
    onError(error);
    controller.error(error);
  }
  const opened = (): BodySource => (source ??= open(realBody().getReader(), fail));
  async function pull(): Promise<void> {
    const chunk = await opened().read();
    if (chunk) return chunk.length ? controller.enqueue(chunk) : pull();
    controller.close();
    controller.byobRequest?.respond(0);
  }
  const underlying = {
    type: isByteStream(realBody()) ? 'bytes' : undefined,
    start: (given: typeof controller) => void (controller = given),
    pull: () => pull().catch(fail),
    cancel: (reason: unknown) => opened().cancel(reason),
  };
  const stream = new ReadableStream(underlying as UnderlyingSource, { highWaterMark: 0 });
  const { getReader } = stream;
  // A reader's `closed` has to reject after an abort, even before its first read.
  return Object.defineProperty(stream, 'getReader', {
    ...REPLACEABLE,
    value: (options?: never) => (opened(), getReader.call(stream, options)),
  });
}

const REPLACEABLE = { configurable: true, writable: true };

/**
 * Has `body`, `text()` and their kin read through a source. The response stays the object that fetch gave, so all else
 * about it is as with fetch. Native code that is handed it, such as `cache.put`, reads the real body.
 */
export function readThrough(response: Response, open: OpenSource): Response {
  const { clone } = response;
  const below = Object.getOwnPropertyDescriptor(response, 'body');
  const realBody = (): ReadableStream =>
    below ? (below.get?.() ?? below.value) : Reflect.get(Object.getPrototypeOf(response), 'body', response);
  let failure: unknown;
  let stream: ReadableStream | undefined;
  const body = (): ReadableStream =>
    stream ?? (response.bodyUsed ? realBody() : (stream = streamFrom(realBody, open, (error) => (failure ??= error))));

  const members: PropertyDescriptorMap = {
    body: { configurable: true, get: body },
    clone: { ...REPLACEABLE, value: () => readThrough(clone.call(response), open) },
  };
  for (const name of BODY_METHODS.filter((one) => response[one])) {
    async function value(): Promise<unknown> {
      // Browsers put "Failed to fetch", or an AbortError, in the place of the stream's own error.
      const whole = await new Response(body()).arrayBuffer().catch((error) => Promise.reject(failure ?? error));
      return new Response(whole, { headers: [...response.headers] })[name]();
    }
    members[name] = { ...REPLACEABLE, value };
  }
  return Object.defineProperties(response, members);
}

/** Has the methods that read a whole body tell `onError` why they failed. The runtime still does the reading. */
export function watchBody(response: Response, onError: (error: unknown) => unknown): void {
  // `formData` is left out, since a malformed form fails with a TypeError, as a cut does.
  for (const name of ['arrayBuffer', 'blob', 'bytes', 'json', 'text'] as const) {
    // A mock of fetch may give something that is no Response.
    const read: (() => Promise<unknown>) | undefined = response?.body ? response[name] : undefined;
    function value(): Promise<unknown> {
      // A second read fails with a TypeError too, as a cut does.
      const isFirst = hasUnreadBody(response);
      return read!.call(response).catch((error) => {
        if (isFirst) onError(error);
        throw error;
      });
    }
    if (read) Reflect.defineProperty(response, name, { value, configurable: true, writable: true });
  }
}

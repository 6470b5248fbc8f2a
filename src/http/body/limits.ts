import { afterLimit, systemClock, type Clock } from '../../policy/clock.ts';

export type BodyMethod = 'text' | 'formData' | 'arrayBuffer' | 'blob' | 'bytes';

type Chunk = Uint8Array<ArrayBuffer>;

/** Milliseconds, and the error for passing them. */
export interface Limit {
  ms: number;
  error(): Error;
}

/** Settles as `work` does, unless the limit passes first. */
export function withinLimit<T>(limit: Limit, clock: Clock, work: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    if (limit.ms <= 0) throw limit.error();
    const result = Promise.resolve(work());
    const cancel = limit.ms < Infinity ? afterLimit(clock, limit.ms, () => reject(limit.error())) : undefined;
    result.then(resolve, reject).finally(cancel);
  });
}

/** The limits on reading a body: on the whole, and on each silence. */
export interface BodyLimits {
  whole: Limit;
  silence: Limit;
  clock: Clock;
}

export const NO_LIMIT: Limit = { ms: Infinity, error: () => new Error() };

export async function readChunks(
  body: ReadableStream<Chunk>,
  { whole, silence, clock }: BodyLimits = { whole: NO_LIMIT, silence: NO_LIMIT, clock: systemClock },
): Promise<Chunk[]> {
  const reader = body.getReader();
  async function readAll(): Promise<Chunk[]> {
    const chunks: Chunk[] = [];
    for (;;) {
      const { done, value } = await withinLimit(silence, clock, () => reader.read());
      if (done) return chunks;
      chunks.push(value);
    }
  }
  try {
    return await withinLimit(whole, clock, readAll);
  } catch (error) {
    reader.cancel().catch(() => {});
    throw error;
  }
}

let decoder: TextDecoder | undefined;

/** Decoding in one piece is several times quicker in Node than decoding as a stream. */
function decode(chunks: Chunk[]): string {
  decoder ??= new TextDecoder();
  if (chunks.length === 1) return decoder.decode(chunks[0]);
  const bytes = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return decoder.decode(bytes);
}

/** Whether a mock has replaced a body method. ky replaces some too, but its responses have a `url`. */
const isMocked = (response: Response, method: BodyMethod): boolean =>
  response[method] !== Response.prototype[method] && !response.url;

/** Reads a body as its method would, within limits. */
export async function readBody(response: Response, method: BodyMethod, limits: BodyLimits): Promise<unknown> {
  // A mock may have the method and no stream.
  if (!response.body?.getReader || isMocked(response, method)) {
    const { whole, silence, clock } = limits;
    return withinLimit<unknown>(whole.ms < Infinity ? whole : silence, clock, () => response[method]());
  }
  const chunks = await readChunks(response.body, limits);
  if (method === 'text') return decode(chunks);
  return new Response(new Blob(chunks), { headers: [...response.headers] })[method]();
}

/** Puts `read` in the place of a response's method, for one call. */
export function replaceOnce(response: Response, method: BodyMethod, read: () => Promise<unknown>): void {
  const own = Object.getOwnPropertyDescriptor(response, method);
  function value(): Promise<unknown> {
    if (own) Object.defineProperty(response, method, own);
    else Reflect.deleteProperty(response, method);
    return read();
  }
  Object.defineProperty(response, method, { value, configurable: true, writable: true });
}

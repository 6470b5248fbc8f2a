import { after, type Clock } from '../../policy/clock.ts';

export type BodyMethod = 'text' | 'formData' | 'arrayBuffer' | 'blob' | 'bytes';

type Chunk = Uint8Array<ArrayBuffer>;

/** Milliseconds, and the error for passing them. */
export interface Limit {
  ms: number;
  error(): Error;
}

/** Settles as `work` does, unless the limit passes first. */
export function within<T>(limit: Limit, clock: Clock, work: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    if (limit.ms <= 0) throw limit.error();
    const result = Promise.resolve(work());
    const cancel = limit.ms < Infinity ? after(clock, limit.ms, () => reject(limit.error())) : undefined;
    result.then(resolve, reject).finally(cancel);
  });
}

/** Reads every chunk, within a limit on the whole and one on each silence. */
async function readChunks(body: ReadableStream<Chunk>, whole: Limit, silence: Limit, clock: Clock): Promise<Chunk[]> {
  const reader = body.getReader();
  async function readAll(): Promise<Chunk[]> {
    const chunks: Chunk[] = [];
    for (;;) {
      const { done, value } = await within(silence, clock, () => reader.read());
      if (done) return chunks;
      chunks.push(value);
    }
  }
  try {
    return await within(whole, clock, readAll);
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

/** Reads a body as its method would, within those limits. */
export async function readBody(response: Response, method: BodyMethod, whole: Limit, silence: Limit, clock: Clock) {
  const chunks = await readChunks(response.body!, whole, silence, clock);
  if (method === 'text') return decode(chunks);
  return new Response(new Blob(chunks), { headers: [...response.headers] })[method]();
}

import { afterLimit, type Clock } from '../../policy/clock.ts';
import { limitReads, type Limit } from '../body/limits.ts';
import { ownerOf, type BodyMethod } from '../body/owner.ts';
import { streamOf, unwrap } from '../body/real-body.ts';
import { readChunks, type Chunk } from '../body/source.ts';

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
  silence?: Limit;
  clock: Clock;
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

/**
 * Reads a body for a shortcut such as `.json()`, within limits. Returns a function that parses it as `method` would.
 * Parsing is separate, since a parse error is not a network fault.
 */
export async function readBody(response: Response, method: BodyMethod, limits: BodyLimits): Promise<() => unknown> {
  const { whole, silence, clock } = limits;
  const owner = ownerOf(response);
  // Use a mock's own method if it has one, or has no stream. ky replaces methods too, but its responses have a `url`.
  const isReplaced = (owner.native ?? unwrap(response))[method] !== Response.prototype[method];
  if (!streamOf(response)?.getReader || (isReplaced && !response.url)) {
    const limit = whole.ms < Infinity || !silence ? whole : silence;
    const value = await withinLimit<unknown>(limit, clock, () => unwrap(response)[method]());
    return () => value;
  }
  const source = owner.open();
  const limited = silence ? limitReads(source, silence, clock) : source;
  const chunks = await withinLimit(whole, clock, () => readChunks(limited)).catch((error) => {
    source.cancel();
    throw error;
  });
  if (method === 'text') return () => decode(chunks);
  return () => new Response(new Blob(chunks), { headers: [...response.headers] })[method]();
}

import type { Clock } from '../../policy/clock.ts';
import { limitReads, withinLimit, type Limit } from '../body/limits.ts';
import { ownerOf, type BodyMethod } from '../body/owner.ts';
import { unwrap } from '../body/real-body.ts';
import { readChunks, type Chunk } from '../body/source.ts';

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

/** Reads a body for a shortcut such as `.json()`, as the response's method would, and within limits. */
export async function readBody(response: Response, method: BodyMethod, limits: BodyLimits): Promise<unknown> {
  const { whole, silence, clock } = limits;
  const owner = ownerOf(response);
  if (owner.isMocked(method)) {
    const limit = whole.ms < Infinity || !silence ? whole : silence;
    return withinLimit<unknown>(limit, clock, () => unwrap(response)[method]());
  }
  const source = owner.open();
  const limited = silence ? limitReads(source, silence, clock) : source;
  const chunks = await withinLimit(whole, clock, () => readChunks(limited)).catch((error) => {
    source.cancel();
    throw error;
  });
  if (method === 'text') return decode(chunks);
  return new Response(new Blob(chunks), { headers: [...response.headers] })[method]();
}

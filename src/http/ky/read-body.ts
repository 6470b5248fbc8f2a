import { after, type Clock } from '../../policy/clock.ts';

export type BodyMethod = 'text' | 'formData' | 'arrayBuffer' | 'blob' | 'bytes';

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

/** Reads a body as its method would, within a limit on the whole and one on each silence. */
export async function readBody(response: Response, method: BodyMethod, whole: Limit, silence: Limit, clock: Clock) {
  const reader = response.body!.getReader();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  async function readAll(): Promise<void> {
    for (;;) {
      const { done, value } = await within(silence, clock, () => reader.read());
      if (done) return;
      chunks.push(value);
    }
  }
  try {
    await within(whole, clock, readAll);
  } catch (error) {
    reader.cancel().catch(() => {});
    throw error;
  }
  if (method !== 'text') return new Response(new Blob(chunks), { headers: [...response.headers] })[method]();
  const decoder = new TextDecoder();
  return chunks.map((chunk) => decoder.decode(chunk, { stream: true })).join('') + decoder.decode();
}

import { timeoutError } from '../../engine/errors.ts';
import { afterLimit } from '../../policy/clock.ts';
import type { RequestTask } from '../request-task.ts';

export type BodyReader = ReadableStreamDefaultReader<Uint8Array>;

/** Where the bytes of a body come from. `read` gives nothing at the end, and is called only while a reader waits. */
export interface BodySource {
  read(): Promise<Uint8Array | undefined>;
  cancel(reason?: unknown): void;
}

const BODY_METHODS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'] as const;

/** A mock may give anything, and a Response cannot be made with a status above 599. */
export const hasUnreadBody = (response: Response): boolean =>
  response?.body?.locked === false && !response.bodyUsed && response.status < 600;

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
      reject(timeoutError({ method, url, readingBody: true }, option, limit));
      stopReading(reader);
    });
    reader
      .read()
      .then(({ value }) => resolve(value), reject)
      .finally(cancelTimer);
  });
}

/** A response like `original`, whose body comes from `source`. */
export function withBody(original: Response, source: BodySource): Response {
  let failure: unknown;
  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const chunk = await source.read().catch((error) => Promise.reject((failure = error)));
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  }

  /** The constructor of Response cannot set these members, and `clone` would lose them. */
  function complete(response: Response): Response {
    const { url, redirected, type } = original;
    const members: Record<string, unknown> = { url, redirected, type };
    members.clone = () => complete(Response.prototype.clone.call(response));
    // Browsers put "Failed to fetch", or an AbortError, in the place of the stream's own error.
    for (const name of BODY_METHODS) {
      const read = response[name] as (() => Promise<unknown>) | undefined;
      members[name] = read && (() => read.call(response).catch((error) => Promise.reject(failure ?? error)));
    }
    for (const [name, value] of Object.entries(members)) {
      Object.defineProperty(response, name, { value, configurable: true, writable: true });
    }
    return response;
  }

  const body = new ReadableStream({ pull, cancel: (reason) => source.cancel(reason) }, { highWaterMark: 0 });
  return complete(new Response(body, original));
}

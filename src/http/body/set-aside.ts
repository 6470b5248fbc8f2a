import { after, systemClock } from '../../policy/clock.ts';
import { isUnread, keepAlive } from './real-body.ts';

const MOST_BYTES = 2 ** 20;
const LONGEST_READ = 1000;

/**
 * Frees the connection of a response that the caller may yet get, by reading its body into memory. A body that is too
 * large or too slow for that is aborted. Returns how to stop reading.
 */
export function setAside(response: Response, controller: AbortController): (() => void) | undefined {
  // A mock of fetch may give something that is no Response.
  if (!response?.clone || !isUnread(response)) return undefined;
  const copy = response.clone();
  // In Node, garbage-collecting a clone cancels the original's body.
  keepAlive(response, copy);
  const reader = copy.body!.getReader();
  const drop = (): void => {
    controller.abort(new Error('The body was too large or slow to keep'));
    stop();
  };
  const cancelTimer = after(systemClock, LONGEST_READ, drop);
  function stop(): void {
    cancelTimer();
    reader.cancel().catch(() => {});
  }
  async function read(): Promise<void> {
    for (let size = 0, chunk; (chunk = (await reader.read()).value);) if ((size += chunk.length) > MOST_BYTES) drop();
  }
  read().then(stop, stop);
  return stop;
}

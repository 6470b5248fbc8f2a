type Follower = (reason: unknown) => void;

const followers = new WeakMap<AbortSignal, Set<Follower>>();

/** The reason of an aborted signal. Older runtimes set none, and may lack `DOMException`. */
export const reasonOf = (signal: AbortSignal): unknown =>
  signal.reason === undefined
    ? Object.assign(new Error('The operation was aborted'), { name: 'AbortError' })
    : signal.reason;

export function throwIfAborted(signal?: AbortSignal): void {
  if (signal?.aborted) throw reasonOf(signal);
}

function onAbort(this: AbortSignal): void {
  for (const follower of followers.get(this)!) follower(reasonOf(this));
}

/** Calls `follower` on abort, and returns an unsubscribe function. All followers of a signal share one listener. */
export function follow(signal: AbortSignal, follower: Follower): () => void {
  const set = followers.get(signal) ?? new Set();
  if (!set.size) {
    followers.set(signal, set);
    signal.addEventListener('abort', onAbort);
  }
  set.add(follower);
  return () => {
    const wasLast = set.delete(follower) && set.size === 0;
    // Node keeps a signal from AbortSignal.any() alive for as long as it has a listener.
    if (wasLast) signal.removeEventListener('abort', onAbort);
  };
}

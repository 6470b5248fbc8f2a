import type { Listener } from '../../policy/events.ts';

/** Runs a user's observer so that neither its throw nor its rejection reaches the caller. */
export function quietly(action: () => unknown): unknown {
  try {
    const result = action();
    Promise.resolve(result).catch(() => {});
    return result;
  } catch {
    return undefined;
  }
}

/** Tells every listener, and returns whether one of them answered `false`. The event is made only if wanted. */
export function notify<L = Listener>(listeners: readonly L[], name: keyof L, event: () => object): boolean {
  let vetoed = false;
  for (const listener of listeners) {
    if (quietly(() => (listener[name] as ((event: object) => unknown) | undefined)?.(event())) === false) vetoed = true;
  }
  return vetoed;
}

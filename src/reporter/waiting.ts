import { after, systemClock } from '../policy/clock.ts';

const defer: (callback: () => void) => unknown = globalThis.setImmediate ?? queueMicrotask;

let coming: Promise<void> | undefined;

/** Resolves once the events of this turn are handled. All who wait go on together, so that they can share a commit. */
export const nextTurn = (): Promise<void> =>
  (coming ??= new Promise((resolve) => {
    defer(() => {
      coming = undefined;
      resolve();
    });
  }));

export const sleep = (ms: number): Promise<void> => new Promise((wake) => setTimeout(wake, ms));

/** Settles as `work` does, or as `otherwise` once `ms` have passed. It bounds real I/O, so it uses real time. */
export function within<T>(ms: number | undefined, work: Promise<T>, otherwise: () => T): Promise<T> {
  if (ms === undefined) return work;
  return new Promise((resolve, reject) => {
    const cancel = after(systemClock, ms, () => void Promise.resolve().then(otherwise).then(resolve, reject));
    work.then(resolve, reject).finally(cancel);
  });
}

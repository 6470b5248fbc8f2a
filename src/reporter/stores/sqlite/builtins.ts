import { OutboxError } from '../../queue/outbox-error.ts';

/** Node's modules are looked up and not imported, so that an old Node gets a clear error and bundlers leave them alone. */
export const fs = (): typeof import('node:fs') => process.getBuiltinModule('node:fs');
export const paths = (): typeof import('node:path') => process.getBuiltinModule('node:path');
export const threads = (): typeof import('node:worker_threads') => process.getBuiltinModule('node:worker_threads');

export function sqlite(): typeof import('node:sqlite') {
  const found = process.getBuiltinModule?.('node:sqlite');
  if (found) return found;
  throw new OutboxError(
    'unavailable',
    `The outbox needs node:sqlite, which comes with Node 22.13 and later. This is ${process.version}`,
  );
}

/** Milliseconds, on a clock that all threads share. */
export const sharedNow = (): number => performance.timeOrigin + performance.now();

import { OutboxError } from '../../queue/outbox-error.ts';

const BUSY = 5;
const IO_ERROR = 10;
const CORRUPT = 11;
const FULL = 13;
const NOT_A_DATABASE = 26;

const primaryCode = (error: unknown): number => Object(error).errcode & 0xff;

export const isBusy = (error: unknown): boolean => primaryCode(error) === BUSY;

/** A quota, unlike a full disk, reaches SQLite as a failed write. */
export const isFull = (error: unknown): boolean =>
  [FULL, IO_ERROR].includes(primaryCode(error)) || ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(Object(error).code);

export const diskFull = (path: string, detail: string, cause?: unknown): OutboxError =>
  new OutboxError(
    'full',
    `The outbox ${path} cannot be written: the disk is full, over its quota or failing (${detail})`,
    { cause },
  );

/** Says what a failure of SQLite or the file system means for the user. */
export function explain(cause: unknown, path: string): OutboxError {
  if (cause instanceof OutboxError) return cause;
  const { message } = Object(cause) as Error;
  if ([CORRUPT, NOT_A_DATABASE].includes(primaryCode(cause)) || cause instanceof SyntaxError) {
    const advice = 'It is left as it is: restore it, or move it aside';
    return new OutboxError('damaged', `The outbox ${path} is damaged or no outbox (${message}). ${advice}`, { cause });
  }
  if (isFull(cause)) return diskFull(path, message, cause);
  return new OutboxError('unavailable', `The outbox ${path} cannot be used: ${message}`, { cause });
}

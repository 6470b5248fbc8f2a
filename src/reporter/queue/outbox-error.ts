/** Postgres's codes for a conflict and for a deadlock, after which the caller's transaction is to be repeated. */
type Conflict = '40001' | '40P01';

export type OutboxErrorCode =
  | 'invalid'
  | 'limit'
  | 'full'
  | 'damaged'
  | 'newer-format'
  | 'unavailable'
  | 'closed'
  | Conflict;

/** A report could not be stored, or the store could not be used. What was stored before is untouched. */
export class OutboxError extends Error {
  override name = 'OutboxError';
  /** The kind of cause. The message has the details. */
  readonly code: OutboxErrorCode;

  constructor(code: OutboxErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

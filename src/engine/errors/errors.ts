import { redactUrl } from '../observers/redact.ts';
import type { TaskName } from '../call/task-name.ts';

/** An attempt took longer than `timeout`, or the call took longer than `deadline`. */
export class TimeoutError extends Error {
  override name = 'TimeoutError';
}

export const BODY_IS_LATE = 'The body took longer than';

/** A timeout that says what was waited for, and which option would have allowed more. */
export function timeoutError(
  { method, url, lateness = 'No answer within' }: TaskName,
  option: string,
  ms: number,
): TimeoutError {
  const limit = `${Math.round(ms)}ms`;
  const what = /deadline|total/.test(option) ? `The deadline of ${limit} passed` : `${lateness} ${limit}`;
  const where = url ? ` for ${method} ${redactUrl(url)}` : '';
  return new TimeoutError(`${what}${where}. Raise the ${option} option to wait longer`);
}

/** The breaker refused the call, which made no request. */
export class CircuitOpenError extends Error {
  override name = 'CircuitOpenError';
  /** Milliseconds until a call may be admitted. */
  declare readonly retryAfter: number;

  constructor(retryAfter: number, options?: ErrorOptions) {
    super('The circuit breaker is open', options);
    this.retryAfter = retryAfter;
  }
}

/** With `retryAfter.shared`: the origin asked for a longer pause than this call can wait. */
export class RetryAfterError extends Error {
  override name = 'RetryAfterError';
  /** Milliseconds until the pause is over. */
  declare readonly retryAfter: number;

  constructor(retryAfter: number) {
    super('The origin asked for a longer pause than this call can wait');
    this.retryAfter = retryAfter;
  }
}

/** The call was refused, because as many calls as `concurrency.queue` allows were already waiting. */
export class QueueFullError extends Error {
  override name = 'QueueFullError';
}

/** A listener's `onStart` returned false. */
export class VetoError extends Error {
  override name = 'VetoError';
}

/** A key of a stateful retry has no tries left. `cause` is its last error. */
export class RetryExhaustedError extends Error {
  override name = 'RetryExhaustedError';
}

/** Renewing the token failed for now, and the session may still be valid. `cause` is the underlying failure. */
export class RenewalError extends Error {
  override name = 'RenewalError';
}

/** `auth.user` returns a different user than when the call began, so the call made no further request. */
export class UserChangedError extends Error {
  override name = 'UserChangedError';
}

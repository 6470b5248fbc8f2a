import looksLikeNetworkError from 'is-network-error';
import { isKyError, NetworkError, TimeoutError as KyTimeoutError } from 'ky';
import { TimeoutError } from '../../engine/errors.ts';
import { redactUrl } from '../../engine/observers/redact.ts';

/** With this a `catch` written for either class works. It is not done at import, as ky would be in every bundle. */
export function joinTimeoutClasses(): void {
  Object.setPrototypeOf(TimeoutError.prototype, KyTimeoutError.prototype);
}

/** Sets members that can be read as ever, but that printing the error leaves out. */
export function setHidden(error: object, members: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(members)) {
    Object.defineProperty(error, name, { value, enumerable: false, writable: true, configurable: true });
  }
}

/** Makes one of ky's errors safe to print: no header value and no query. */
export function makePrintable(error: unknown): void {
  if (!isKyError(error)) return;
  const members = error as unknown as Record<string, { url?: string } | undefined>;
  for (const name of ['request', 'response', 'options', 'customRequest']) {
    if (Object.hasOwn(error, name)) setHidden(error, { [name]: members[name] });
  }
  const url = members.request?.url;
  if (!url || !error.message.includes(url)) return;
  const clean = (text?: string): string | undefined => text?.replace(url, () => redactUrl(url));
  setHidden(error, { stack: clean(error.stack), message: clean(error.message) });
}

/** The error that ky would give for one that an attempt threw. */
export function asKyError(error: unknown, request: Request): unknown {
  if (error instanceof TimeoutError) setHidden(error, { request });
  const result = looksLikeNetworkError(error) ? new NetworkError(request, { cause: error }) : error;
  makePrintable(result);
  return result;
}

/** ky gives its callbacks an Error, whatever was thrown. */
export function asError(value: unknown): Error {
  if (value instanceof Error || Object.prototype.toString.call(value) === '[object Error]') return value as Error;
  const message = typeof value === 'string' ? value : 'Non-error value was thrown';
  return Object.assign(new Error(message), { name: 'NonError', value });
}

import looksLikeNetworkError from 'is-network-error';
import { isKyError, NetworkError, TimeoutError as KyTimeoutError } from 'ky';
import { TimeoutError } from '../../engine/errors/errors.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import { isError } from '../platform/realms.ts';

/**
 * Makes our `TimeoutError` an instance of ky's, so a `catch` for either class works. Doing that at import would put ky
 * in every bundle.
 */
export function joinTimeoutClasses(): void {
  Object.setPrototypeOf(TimeoutError.prototype, KyTimeoutError.prototype);
}

/** Sets non-enumerable members, which code can read but printing the error leaves out. */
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
  if (isError(value)) return value;
  const message = typeof value === 'string' ? value : 'Non-error value was thrown';
  return Object.assign(new Error(message), { name: 'NonError', value });
}

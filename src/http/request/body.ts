type Body = RequestInit['body'];

/** Whether a body is a stream, which can be sent only once. Node's fetch takes any async iterable for a stream. */
export const isStream = (body: unknown): boolean =>
  typeof body === 'object' && !!body && ('getReader' in body || Symbol.asyncIterator in body);

/** A detached, shared or resizable buffer is left for fetch to judge. */
const isOrdinary = (buffer: ArrayBufferLike): boolean =>
  buffer.byteLength > 0 && !('growable' in buffer) && !buffer.resizable;

/** Copies a mutable body, as fetch does when called, so that later changes by the caller cannot reach a retry. */
export function snapshot(body: Body): Body {
  if (body instanceof URLSearchParams) return new URLSearchParams([...body]);
  if (body instanceof ArrayBuffer && isOrdinary(body)) return body.slice(0);
  if (ArrayBuffer.isView(body) && isOrdinary(body.buffer)) {
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  }
  return body;
}

/** Roughly how many bytes a body has. A stream may have no end. */
export function sizeOf(body: Body | string): number {
  if (isStream(body)) return Infinity;
  if (body instanceof FormData) return [...(body.values?.() ?? [])].reduce((sum, part) => sum + sizeOf(part), 0);
  if (body instanceof URLSearchParams) return String(body).length;
  const { byteLength, size, length } = Object(body) as Record<string, number | undefined>;
  return byteLength ?? size ?? length ?? 0;
}

/**
 * Detects a streamed body by the error with which Node and Chromium refuse one under `no-cors`. Locking the body keeps
 * the test from consuming it.
 */
function refusesAsStream(request: Request): boolean {
  const reader = request.body!.getReader();
  try {
    void new Request(request, { method: 'POST', mode: 'no-cors' });
    return false;
  } catch (error) {
    return /same-origin/.test(Object(error).message);
  } finally {
    reader.releaseLock();
  }
}

let runtimeTells: boolean | undefined;
const LARGE_UPLOAD = 2 ** 20;

/** Whether a Request's unread body is known to be a stream. */
export function hasStreamBody(request: Request): boolean {
  try {
    const sample = { method: 'POST', body: new ReadableStream(), duplex: 'half' };
    runtimeTells ??= refusesAsStream(new Request('http://x', sample));
  } catch {
    runtimeTells = false;
  }
  if (runtimeTells) return isStream(request.body) && !request.body!.locked && refusesAsStream(request);
  // Otherwise use the headers, which an incoming request on a server has: a chunked or large body counts.
  const { headers } = request;
  return headers.has('transfer-encoding') || Number(headers.get('content-length')) > LARGE_UPLOAD;
}

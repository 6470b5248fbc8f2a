import { quietly } from '../../engine/observers/listeners.ts';
import { isResponse } from '../../http/platform/realms.ts';
import { peek, PEEK_LENGTH } from '../support/peek.ts';

const DETAIL_BYTES = 1024;

/** The start of a failed response's body, without `secrets`. `body` is a Response, or a body that an SDK has read. */
export async function detailOf(body: unknown, secrets: string[]): Promise<string | undefined> {
  const start = isResponse(body) ? await peek(body) : textOf(body)?.slice(0, PEEK_LENGTH);
  const text = secrets.reduce((rest, secret) => rest.replaceAll(secret, '…'), start ?? '');
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(DETAIL_BYTES)).read) || undefined;
}

function textOf(body: unknown): string | undefined {
  if (typeof body === 'string') return body;
  if (ArrayBuffer.isView(body)) return new TextDecoder().decode(body as Uint8Array);
  // A stream, or anything else that is not parsed JSON, may hold the request and its secrets.
  const isJson = Array.isArray(body) || Object(body).constructor?.name === 'Object';
  return body && isJson ? (quietly(() => JSON.stringify(body)) as string | undefined) : undefined;
}

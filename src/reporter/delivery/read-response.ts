import { cancelBody } from '../../http/request/body.ts';
import { readRetryAfter } from '../../http/response/retry-after.ts';
import type { Settings } from '../api/settings.ts';
import { within } from '../support/waiting.ts';
import { bounded } from './credentials.ts';
import type { FailedResult, Result } from './result.ts';

const DETAIL_BYTES = 1024;
/** More is read than is kept, so that a credential across the cut is still recognised. */
const PEEK_LENGTH = 8192;
const PEEK_FOR = 1000;

/** These come from a gateway or say "not now", so `accept` is not asked about them. */
const isNeverDelivery = (status: number): boolean => status >= 500 || [401, 403, 408, 425, 429].includes(status);

/** A proxy answers 404 and 405 during a deploy, and a 409 may be for a copy that is still being stored. */
const isRetriedByDefault = (status: number): boolean => isNeverDelivery(status) || [404, 405, 409].includes(status);

const DOCUMENT = /<(!doctype\s+html|html|head|body)[\s>]/i;

/** The start of a body, or `undefined` if nothing of it came in time. */
async function peek(response: Response, ms: number): Promise<string | undefined> {
  const reader = response.bodyUsed ? undefined : response.body?.getReader?.();
  if (!reader) return '';
  const decoder = new TextDecoder();
  let text: string | undefined;
  async function read(): Promise<void> {
    for (let done = false; !done && (text ?? '').length < PEEK_LENGTH;) {
      const chunk = await reader!.read();
      text = (text ?? '') + decoder.decode(chunk.value?.subarray(0, PEEK_LENGTH), { stream: true });
      done = chunk.done;
    }
  }
  await within(ms, read(), () => {}).catch(() => {});
  reader.cancel().catch(() => {});
  return text;
}

async function isHtmlPage(response: Response): Promise<boolean> {
  const type = response.headers?.get('content-type') ?? '';
  if (/json/i.test(type) || response.headers?.get('content-length') === '0') return false;
  const start = (await peek(response, PEEK_FOR))?.trimStart();
  if (/html/i.test(type)) return start === undefined || start.startsWith('<') || DOCUMENT.test(start);
  return !!start?.startsWith('<') && DOCUMENT.test(start);
}

async function detailOf(response: Response, secrets: string[]): Promise<string | undefined> {
  const start = await peek(response, PEEK_FOR);
  const text = secrets.reduce((rest, secret) => rest.replaceAll(secret, '…'), start ?? '');
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(DETAIL_BYTES)).read) || undefined;
}

/** Gives nothing if `accept` takes the response, and otherwise the reason. */
async function askAccept(settings: Settings, response: Response): Promise<string | undefined> {
  const copy = response.clone?.() ?? response;
  try {
    return (await bounded(settings, () => settings.accept!(copy)))
      ? undefined
      : 'The accept option did not take the response';
  } catch (thrown) {
    // Its message may quote the body.
    return `The accept option failed with ${Object(thrown).name ?? 'a thrown value'}`;
  } finally {
    cancelBody(copy);
  }
}

async function faultIn(response: Response, settings: Settings): Promise<FailedResult | undefined> {
  const { status, ok } = response;
  if (response.redirected || !(ok || status >= 400)) {
    return { kind: 'failed', status: status || undefined, error: 'A redirect that may drop the POST is no delivery' };
  }
  const retried = settings.retryOn?.statuses?.includes(status) ?? isRetriedByDefault(status);
  if (settings.accept && !(retried && isNeverDelivery(status))) {
    const error = await askAccept(settings, response);
    if (!error) return undefined;
    if (ok) return { kind: 'declined', status, error };
  }
  if (ok)
    return (await isHtmlPage(response)) ? { kind: 'failed', status, error: 'An HTML page is no delivery' } : undefined;
  if (!retried) return { kind: 'rejected', status };
  const retryAfter = readRetryAfter(response, settings.clock.now());
  const throttled = status === 429 || (status === 403 && retryAfter !== undefined);
  return { kind: throttled ? 'throttled' : 'failed', status, retryAfter };
}

/** What a response means for the reports that the request carried. */
export async function resultOf(response: Response, settings: Settings, secrets: () => string[]): Promise<Result> {
  const fault = await faultIn(response, settings);
  if (fault) return { ...fault, detail: await detailOf(response, secrets()) };
  cancelBody(response);
  return { kind: 'delivered', status: response.status };
}

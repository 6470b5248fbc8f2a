import { listed } from '../../engine/match-error.ts';
import { logLine } from '../../engine/observers/failure-log.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { failedWith } from '../../engine/observers/redact.ts';
import { cancelBody } from '../../http/request/body.ts';
import { readRetryAfter } from '../../http/response/retry-after.ts';
import type { Settings } from '../api/settings.ts';
import { within } from '../support/waiting.ts';
import { bounded } from './credentials.ts';
import type { FailedResult, Result } from './sender.ts';

const DETAIL_BYTES = 1024;
/** More is read than is kept, so that a credential across the cut is still recognised. */
const PEEK_LENGTH = 8192;
const PEEK_FOR = 1000;

/** These come from a gateway or say "not now", so `accept` is not asked about them. */
const isNeverDelivery = (status: number): boolean => status >= 500 || [401, 403, 408, 425, 429].includes(status);

/** A proxy answers 404 and 405 during a deploy, and a 409 may be for a copy that is still being stored. */
const isRetried = (status: number, { retryOn }: Settings): boolean =>
  retryOn?.statuses?.includes(status) ?? (isNeverDelivery(status) || [404, 405, 409].includes(status));

const DOCUMENT = /<(!doctype\s+html|html|head|body)[\s>]/i;

/** The start of a body, or `undefined` if nothing of it came in time. */
async function peek(response: Response, ms: number): Promise<string | undefined> {
  const reader = response.bodyUsed || response.body?.locked ? undefined : response.body?.getReader?.();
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
  const copy = (!response.bodyUsed && response.clone?.()) || response;
  try {
    return (await bounded(settings, () => settings.accept!(copy)))
      ? undefined
      : 'The accept option did not take the response';
  } catch (thrown) {
    return failedWith('The accept option', thrown);
  } finally {
    cancelBody(copy);
  }
}

async function faultIn(response: Response, settings: Settings): Promise<FailedResult | undefined> {
  const { status, ok } = response;
  // The fetch in a `send` follows redirects by itself, and only `accept` can tell whether the report got through.
  if ((response.redirected && !(settings.send && settings.accept)) || !(ok || status >= 400)) {
    return { kind: 'failed', status: status || undefined, error: 'A redirect that may drop the POST is no delivery' };
  }
  if (settings.accept && !(isRetried(status, settings) && isNeverDelivery(status))) {
    const error = await askAccept(settings, response);
    if (!error) return undefined;
    if (ok) return { kind: 'declined', status, error };
  }
  if (ok)
    return (await isHtmlPage(response)) ? { kind: 'failed', status, error: 'An HTML page is no delivery' } : undefined;
  return refusalOf(response, settings);
}

/** What a status from 400 means. */
function refusalOf(response: Response, settings: Settings): FailedResult {
  const { status } = response;
  if (!isRetried(status, settings)) return { kind: 'rejected', status };
  const retryAfter = readRetryAfter(response, settings.clock.now());
  const throttled = status === 429 || (status === 403 && retryAfter !== undefined);
  return { kind: throttled ? 'throttled' : 'failed', status, retryAfter };
}

const warnedOfMultiStatus = new WeakSet<Settings>();

function warnOfMultiStatus(settings: Settings): void {
  if (settings.accept || warnedOfMultiStatus.has(settings)) return;
  warnedOfMultiStatus.add(settings);
  const risk = 'the backend answered 207, which counts as a delivery of every report in the request';
  logLine(settings.logger, `${risk}. If it can refuse some of them, set the accept option to check its answer`, 'warn');
}

/** What a response means for the reports that the request carried. */
export async function resultOf(response: Response, settings: Settings, secrets: () => string[]): Promise<Result> {
  if (response.status === 207) warnOfMultiStatus(settings);
  const fault = await faultIn(response, settings);
  if (fault) return { ...fault, detail: await detailOf(response, secrets()) };
  cancelBody(response);
  return { kind: 'delivered', status: response.status };
}

/** The status and headers that ky, axios and most SDKs put on an error. Headers may be a plain object. */
function answerIn(thrown: unknown): Response | undefined {
  const { response, status: own, headers: ownHeaders } = Object(thrown);
  const status = [own, response?.status].find((one) => Number.isInteger(one) && one >= 400 && one < 600);
  const headers = Object(response?.headers ?? ownHeaders);
  const get = (name: string): string =>
    String(headers.get?.(name) ?? Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1] ?? '');
  return status && ({ status, headers: { get } } as Response);
}

/** What an error means for them. `error` is its text, without secrets. */
export function resultOfError(thrown: unknown, error: string, settings: Settings): FailedResult {
  function judge(): FailedResult {
    const answer = settings.send && answerIn(thrown);
    const refusal = answer ? refusalOf(answer, settings) : ({ kind: 'failed' } as const);
    const isExcluded = listed(thrown, settings.retryOn ?? {}) === false;
    return { ...refusal, ...(isExcluded && { kind: 'rejected' }), error, thrown };
  }
  // The members of a thrown value may throw when they are read.
  return (quietly(judge) as FailedResult | undefined) ?? { kind: 'failed', error };
}

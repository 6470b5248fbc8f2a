import { credentialErrors } from '../../engine/errors/credential-errors.ts';
import { QueueFullError, RetryAfterError } from '../../engine/errors/errors.ts';
import { listed } from '../../engine/errors/match-error.ts';
import { logLine } from '../../engine/observers/failure-log.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { failedWith } from '../../engine/observers/redact.ts';
import { answerIn, errorsIn, isTransientDespiteStatus, type Answer } from '../../engine/answers/sdk-error.ts';
import { cancelBody } from '../../http/body/real-body.ts';
import { readRetryAfter, readShouldRetry, timeUntilOtherBase } from '../../engine/answers/retry-after.ts';
import type { Settings } from '../api/settings.ts';
import { within } from '../support/waiting.ts';
import { bounded } from './credentials.ts';
import type { FailedResult, Result } from './sender.ts';

const DETAIL_BYTES = 1024;
/** More is read than is kept, so that a credential across the cut is still recognised. */
const PEEK_LENGTH = 8192;
const PEEK_FOR = 1000;
/** A full queue in the client is no failure of a report's. */
const WAIT_FOR_ROOM = 1000;
/** The least wait even if another base is ready, since a `send` that makes a new client begins at the first base again. */
const WAIT_FOR_OTHER_BASE = 250;

/** Statuses that come from a gateway or say "not now", so that `accept` is not asked about them. */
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

/** Gives nothing if `accept` takes a response or a result of `send`, and otherwise the reason. */
async function askAccept(settings: Settings, answer: unknown): Promise<string | undefined> {
  try {
    const isTaken = await bounded(settings, () => settings.accept!(answer as Response));
    return isTaken ? undefined : 'The accept option did not take the response';
  } catch (thrown) {
    return failedWith('The accept option', thrown);
  }
}

async function faultIn(response: Response, settings: Settings): Promise<FailedResult | undefined> {
  const { status, ok } = response;
  // The fetch in a `send` follows redirects by itself, and only `accept` can tell whether the report got through.
  if ((response.redirected && !(settings.send && settings.accept)) || !(ok || status >= 400)) {
    return { kind: 'failed', status: status || undefined, error: 'A redirect that may drop the POST is no delivery' };
  }
  if (settings.accept && !(isRetried(status, settings) && isNeverDelivery(status))) {
    const copy = (!response.bodyUsed && response.clone?.()) || response;
    const error = await askAccept(settings, copy).finally(() => cancelBody(copy));
    if (!error) return undefined;
    if (ok) return { kind: 'declined', status, error };
  }
  if (ok)
    return (await isHtmlPage(response)) ? { kind: 'failed', status, error: 'An HTML page is no delivery' } : undefined;
  return refusalOf(response, settings);
}

/** What a status from 400 means. */
function refusalOf(response: Answer, settings: Settings, thrown?: unknown): FailedResult {
  const { status } = response;
  const isTransient =
    isRetried(status, settings) || readShouldRetry(response) || isTransientDespiteStatus(thrown, status);
  if (!isTransient) return { kind: 'rejected', status };
  const asked = readRetryAfter(response, settings.clock.now());
  const untilOtherBase = timeUntilOtherBase.get(Object(thrown).response ?? response) ?? Infinity;
  const retryAfter = asked && Math.min(asked, Math.max(untilOtherBase, WAIT_FOR_OTHER_BASE));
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

/** What a result of `send` that is no `Response` means. One that `accept` does not take is judged by its status. */
export async function resultOfValue(value: unknown, settings: Settings): Promise<Result> {
  const error = value !== undefined && settings.accept && (await askAccept(settings, value));
  if (!error) return { kind: 'delivered' };
  const answer = answerIn(value);
  if (!answer || answer.status < 400) return { kind: 'declined', status: answer?.status, error };
  return refusalOf(answer, settings, Object(value).error);
}

/** What a thrown error means for the reports of a request. `error` is its text, without secrets. */
export function resultOfError(thrown: unknown, error: string, settings: Settings): FailedResult {
  function judge(): FailedResult {
    // An error of this library's client means the same when an SDK on top of that client has wrapped it.
    const errors = errorsIn(thrown);
    const credentialError = errors.find((one) => credentialErrors.has(one as object));
    if (settings.send && credentialError)
      return { kind: 'failed', error: failedWith('Getting credentials', credentialError) };
    for (const one of errors) {
      if (one instanceof RetryAfterError) return { kind: 'throttled', error, retryAfter: one.retryAfter };
      if (one instanceof QueueFullError) return { kind: 'throttled', error, retryAfter: WAIT_FOR_ROOM };
    }
    const answer = settings.send && answerIn(thrown);
    const refusal =
      answer && answer.status >= 400 ? refusalOf(answer, settings, thrown) : ({ kind: 'failed' } as const);
    const isExcluded = !credentialError && listed(thrown, settings.retryOn ?? {}) === false;
    return { ...refusal, ...(isExcluded && { kind: 'rejected' }), error, thrown };
  }
  // The members of a thrown value may throw when they are read.
  return (quietly(judge) as FailedResult | undefined) ?? { kind: 'failed', error };
}

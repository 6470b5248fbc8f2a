import { credentialErrors } from '../../engine/errors/credential-errors.ts';
import { QueueFullError, RetryAfterError } from '../../engine/errors/errors.ts';
import { listed } from '../../engine/errors/match-error.ts';
import { logLine } from '../../engine/observers/log-line.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { describeError, failedWith } from '../../engine/observers/redact.ts';
import { answerIn, errorsIn, isTransientDespiteStatus, type Answer } from '../../engine/answers/sdk-error.ts';
import { cancelBody } from '../../http/body/real-body.ts';
import { readRetryAfter, readShouldRetry, timeUntilOtherBase } from '../../engine/answers/retry-after.ts';
import type { Cause } from '../queue/records.ts';
import type { Settings } from '../api/settings.ts';
import { authFactsOf, bounded } from './credentials.ts';
import { isHtmlPage } from '../support/peek.ts';
import { detailOf } from './detail.ts';
import type { FailedResult, Result } from './sender.ts';

/** The pause when the client's own queue is full. That counts as a throttle, not as a failure of the report. */
const WAIT_FOR_ROOM = 1000;
/** The least wait even if another base is ready: a `send` that makes a new client starts at the first base again. */
const WAIT_FOR_OTHER_BASE = 250;

/** Statuses that come from a gateway or mean "not now". While they are retried, `accept` cannot override them. */
const isNeverDelivery = (status: number): boolean => status >= 500 || [401, 403, 408, 425, 429].includes(status);

/** A proxy answers 404 and 405 during a deploy, and a 409 may be for a copy that is still being stored. */
const isRetried = (status: number, { retryOn }: Settings): boolean =>
  retryOn?.statuses?.includes(status) ?? (isNeverDelivery(status) || [404, 405, 409].includes(status));

/** Calls `accept` on a response or a result of `send`. Returns why it was declined, or `undefined` if accepted. */
export async function askAccept(settings: Settings, answer: unknown): Promise<string | undefined> {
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

/** Classifies a status of 400 or above as rejected, throttled or failed. */
export function refusalOf(response: Answer, settings: Settings, thrown?: unknown): FailedResult {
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

/** If a 401 remains because renewing the token failed, returns the renewal's error as the cause. */
export function renewalCauseOf(answer: unknown): Cause | undefined {
  const error = authFactsOf(answer)?.renewalError;
  return error && { error: describeError(error) };
}

const warnedToSetAccept = new WeakSet<Settings>();

/** Advises, once for each reporter, setting `accept` when an answer counts as a delivery but may be a failure. */
export function adviseAccept(settings: Settings, doubt: string): void {
  if (settings.accept || warnedToSetAccept.has(settings)) return;
  warnedToSetAccept.add(settings);
  logLine(settings.logger, `${doubt}, set the accept option to check its answer`, 'warn');
}

const MULTI_STATUS =
  'the backend answered 207, which counts as a delivery of every report in the request. If it can refuse some of them';

/** What a response means for the reports that the request carried. */
export async function resultOf(response: Response, settings: Settings, secrets: () => string[]): Promise<Result> {
  if (response.status === 207) adviseAccept(settings, MULTI_STATUS);
  const fault = await faultIn(response, settings);
  if (fault) return { ...fault, ...renewalCauseOf(response), detail: await detailOf(response, secrets()) };
  cancelBody(response);
  return { kind: 'delivered', status: response.status };
}

/** What a thrown error means for the reports of a request. `error` is its text, without secrets. */
export function resultOfError(thrown: unknown, error: string, settings: Settings): FailedResult {
  function judge(): FailedResult {
    // Look inside wrapped errors too: an SDK that is built on this library's client may wrap the client's errors.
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
    const cause = errors.map(renewalCauseOf).find(Boolean) ?? { error };
    return { ...refusal, ...(isExcluded && { kind: 'rejected' }), ...cause, thrown };
  }
  // The members of a thrown value may throw when they are read.
  return (quietly(judge) as FailedResult | undefined) ?? { kind: 'failed', error };
}

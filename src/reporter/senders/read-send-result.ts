import { answerIn } from '../../engine/answers/sdk-error.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { describeError } from '../../engine/observers/redact.ts';
import { isResponse } from '../../http/platform/realms.ts';
import type { Settings } from '../api/settings.ts';
import { secretsBehind } from './credentials.ts';
import { detailOf } from './detail.ts';
import { adviseAccept, askAccept, refusalOf, renewalCauseOf, resultOf, resultOfError } from './read-response.ts';
import type { Result } from './sender.ts';

const DOUBTFUL = 'send gave a result with an error or a status from 400, which counts as a delivery. If it is none';

/** Classifies the value that `send` returned. A value that is not a delivery is judged by its status. */
export async function resultOfValue(value: unknown, settings: Settings): Promise<Result> {
  if (isResponse(value)) return resultOf(value, settings, () => secretsBehind(value));
  const { id, data, error, errors, response, status, statusCode, body } = Object(value);
  const hasFailedResponse = isResponse(response) && !response.ok;
  // Some SDKs return `{ data: null, error }`. An echoed instance may look the same, but it also has an `id`.
  const isSdkFailure = data === null && !!error && id === undefined;
  const declined = value !== undefined && settings.accept && (await askAccept(settings, value));
  if (settings.accept ? !declined : !hasFailedResponse && !isSdkFailure) {
    if (error || errors?.length || (status ?? statusCode) >= 400) adviseAccept(settings, DOUBTFUL);
    return { kind: 'delivered' };
  }
  // Azure's REST clients give the status as text.
  const answer = answerIn({ ...Object(value), status: Number(status) }) ?? answerIn(error);
  const secrets = secretsBehind(value);
  const hasUnreadResponse = hasFailedResponse && !response.bodyUsed;
  const cause = isSdkFailure ? { error: describeError(error, '', secrets) } : renewalCauseOf(value);
  const detail = await detailOf(hasUnreadResponse ? response : (error ?? body), secrets);
  if (answer && answer.status >= 400) return { ...refusalOf(answer, settings, error), ...cause, detail };
  return {
    kind: declined ? 'declined' : 'failed',
    status: answer?.status,
    error: declined || undefined,
    ...cause,
    detail,
  };
}

/** Classifies `send`'s error. Its body is in `data` (ky, ofetch), `response.data` (axios) or `response.body` (got). */
export async function resultOfThrown(thrown: unknown, settings: Settings): Promise<Result> {
  // The members of a thrown value may throw when they are read.
  const secrets = (quietly(() => secretsBehind(thrown)) ?? []) as string[];
  const result = resultOfError(thrown, describeError(thrown, '', secrets), settings);
  if (!result.status) return result;
  const { data, response = thrown } = Object(thrown);
  const body = data ?? (isResponse(response) ? response : (response?.data ?? response?.body));
  return { ...result, detail: await detailOf(body, secrets) };
}

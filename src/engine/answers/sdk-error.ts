import { causes } from '../errors/match-error.ts';
import { headerOf, type WithHeaders } from './header.ts';

/** The status and headers that an SDK's error carries, in the shape of a `Response`. */
export interface Answer extends WithHeaders {
  status: number;
}

const isStatus = (value: unknown): value is number =>
  Number.isInteger(value) && (value as number) >= 100 && (value as number) < 600;

/** Unwraps the `ai` SDK's retry error, which holds the real error in `lastError`. */
const unwrapped = (error: unknown): unknown => Object(error).lastError ?? error;

/** An SDK's error and each error that it wraps, outermost first. */
export const errorsIn = (thrown: unknown): unknown[] => [thrown, ...causes(unwrapped(thrown))];

/** The status and headers on an error of ky, got, axios, OpenAI, Stripe, Slack, AWS, the `ai` SDK or one like them. */
export function answerIn(thrown: unknown): Answer | undefined {
  const error = Object(unwrapped(thrown));
  const { response, $response, $metadata } = error;
  // Slack's error for a 429 has no status, and gives the wait in seconds in `retryAfter`.
  const slackWait = error.code === 'slack_webapi_rate_limited_error' && { 'retry-after': error.retryAfter };
  const statuses = [error.status, error.statusCode, response?.status, response?.statusCode, $metadata?.httpStatusCode];
  const status = slackWait ? 429 : statuses.find(isStatus);
  const headers = Object(
    slackWait || (response?.headers ?? error.headers ?? error.responseHeaders ?? $response?.headers),
  );
  const get = (name: string): string =>
    String(
      headerOf({ headers }, name) || (Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1] ?? ''),
    );
  return status ? { status, headers: { get } } : undefined;
}

/** The codes with which an OAuth token endpoint refuses a client or a grant, by RFC 6749. */
const OAUTH_REFUSAL = /^(invalid_(client|grant|scope)|unauthorized_client|unsupported_grant_type)\b/;

/** The `error` member of a body, which an SDK may have left as JSON or as a form. */
function errorMemberOf(body: unknown): unknown {
  if (typeof body !== 'string') return Object(body).error;
  try {
    return Object(JSON.parse(body)).error;
  } catch {
    return new URLSearchParams(body).get('error');
  }
}

/** Whether a name such as `UserRateLimitExceeded` or `rate_limit` has a word for throttling. */
const namesThrottling = (name: string): boolean =>
  /(^|[^a-z])(throttl|rate.?limit)/i.test(name.replace(/[A-Z][a-z]/g, ' $&'));

/** Whether an SDK's error says that it is transient or about credentials, whatever its status. */
export function isTransientDespiteStatus(thrown: unknown, status: number): boolean {
  const { name, code, isRetryable, retryable, $retryable, $metadata, response, data } = Object(unwrapped(thrown));
  const body = data ?? response?.data ?? response?.body;
  return (
    !!(isRetryable || retryable || $retryable) ||
    namesThrottling(`${name} ${code}`) ||
    // AWS answers 400 to throttles, expired credentials and timeouts too, under names that differ by service.
    (!!$metadata && status === 400) ||
    OAUTH_REFUSAL.test(String(errorMemberOf(body)))
  );
}

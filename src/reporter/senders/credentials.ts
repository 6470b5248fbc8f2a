import { authFacts, type AuthFacts } from '../../engine/errors/credential-errors.ts';
import { failedWith, secretsIn } from '../../engine/observers/redact.ts';
import { dropUnset } from '../../http/request/default-headers.ts';
import { parseUrl } from '../../http/request/url.ts';
import { transports } from '../../http/transport.ts';
import { base64, hex, hmacSha256 } from '../support/hmac.ts';
import type { Report } from '../queue/records.ts';
import type { Settings } from '../api/settings.ts';
import type { Instance, OutgoingReport } from '../api/types.ts';
import { within } from '../support/waiting.ts';
import { headerValuesOf, type HeaderValues } from './requester.ts';

/** The headers that the reporter's client adds to every request. */
export const clientHeaders = ({ client }: Settings): HeaderValues =>
  headerValuesOf(client && transports.get(client.fetch)?.headers);

/** Awaits a user's callback for at most `lease`, and then throws a TimeoutError. */
export async function bounded<T>({ lease, clock }: Settings, work: () => T | Promise<T>): Promise<T> {
  const result = work();
  const silent = (): never => {
    throw new DOMException('', 'TimeoutError');
  };
  return typeof Object(result).then === 'function' ? within(lease, Promise.resolve(result), silent, clock) : result;
}

const outgoing = ({ key, reportedAt, body }: Report): OutgoingReport<Instance> => ({
  key,
  reportedAt,
  get instance() {
    return JSON.parse(body) as Instance;
  },
});

export async function askForHeaders(settings: Settings, reports: Report[]): Promise<HeaderValues> {
  const { headers } = settings;
  if (typeof headers !== 'function') return {};
  try {
    const given = await bounded(settings, () => headers(reports.map(outgoing)));
    return headerValuesOf(dropUnset(new Headers(given), given));
  } catch (error) {
    throw new Error(failedWith('The headers option', error));
  }
}

/** The headers of Standard Webhooks. A batch's id is the same whenever it holds the same reports. */
export async function signatureFor(
  keys: Uint8Array<ArrayBuffer>[],
  reports: Report[],
  body: string,
  settings: Settings,
): Promise<HeaderValues> {
  const all = reports.map(({ key }) => key).join();
  const id = settings.batch ? hex(await hmacSha256('batch', all)).slice(0, 32) : all;
  const timestamp = String(Math.floor(settings.clock.now() / 1000));
  const signatures = await Promise.all(keys.map((key) => hmacSha256(key, `${id}.${timestamp}.${body}`)));
  return {
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': signatures.map((signature) => `v1,${base64(signature)}`).join(' '),
  };
}

const NOT_SECRET = /^(content-(type|length)|accept(-encoding)?|idempotency-key|reported-at|webhook-(id|timestamp))$/i;

const secretValuesOf = (headers: [string, unknown][]): unknown[] =>
  headers.filter(([name]) => !NOT_SECRET.test(name)).map(([, value]) => value);

/** Each encoding in which an error or a response could quote a request's credentials, the longest first. */
function spellingsOf(values: unknown[], url?: URL): string[] {
  url?.searchParams.forEach((value, name) => values.push(value || name));
  const spellings = secretsIn([url?.password || url?.username, ...values]).flatMap((part) => [
    part,
    encodeURIComponent(part),
    new URLSearchParams(`a=${part}`).get('a')!,
    JSON.stringify(part).slice(1, -1),
    part.replaceAll('/', '\\/'),
  ]);
  return [...new Set(spellings)].sort((a, b) => b.length - a.length);
}

/** The secrets to redact for a request to the reporter's `url`. */
export const secretsOf = (settings: Settings, sent: HeaderValues): string[] =>
  spellingsOf(secretValuesOf(Object.entries({ ...clientHeaders(settings), ...sent })), new URL(settings.url!));

/** What the `auth` feature recorded for a response, which may be wrapped in an error or an SDK's result. */
export function authFactsOf(answer: unknown): AuthFacts | undefined {
  const { response, headers } = Object(answer);
  return authFacts.get(response?.headers ?? headers);
}

/** The secrets of a request that `send` made, as far as its response or an error of ky, axios or got shows them. */
export function secretsBehind(answer: unknown): string[] {
  const { request, config, options, response, url } = Object(answer);
  const given = Object(config?.headers ?? request?.headers ?? options?.headers);
  const headers: [string, unknown][] = given.entries ? [...given.entries()] : Object.entries(given);
  const values = [authFactsOf(answer)?.token, config?.auth?.password, ...Object.values(config?.params ?? {})];
  const address = parseUrl(String(request?.url ?? config?.url ?? response?.url ?? url), 'relative:/');
  return spellingsOf([...values, ...secretValuesOf(headers)], address);
}

import { CircuitOpenError } from '../../engine/errors/errors.ts';
import { describeError } from '../../engine/observers/redact.ts';
import { createGlobalFetch } from '../../http/platform/global-fetch.ts';
import { cancelBody, withWholeBody } from '../../http/body/real-body.ts';
import { transports } from '../../http/transport.ts';
import type { Report } from '../queue/records.ts';
import type { Settings } from '../api/settings.ts';
import { ClientRequester } from './client-requester.ts';
import { askForHeaders, secretsOf, signatureFor } from './credentials.ts';
import { resultOf, resultOfError } from './read-response.ts';
import { headerValuesOf, type HeaderValues, type Requester } from './requester.ts';
import { SKIPPED, type Result, type Sender, type SenderHooks } from './sender.ts';
import { withinTimeout } from './timeout.ts';
import { encode, splitCredentials } from './wire.ts';

const MAX_REDIRECTS = 5;
const HELD_BACK = new Error('The queue is paused or throttled');

/**
 * Sends with a plain fetch under a timeout: the client's underlying fetch, or else the global one. It avoids a default
 * client, which would double a browser bundle, and makes the requests that must not carry a client's credentials.
 */
function plainRequester(settings: Settings): Requester {
  const fetch = (settings.client && transports.get(settings.client.fetch)?.send) ?? createGlobalFetch();
  return {
    post: (url, { method, redirect, body, headers, signal: stop }) =>
      withinTimeout(settings, { method, url, body, signal: stop }, (signal) => {
        const answer = fetch(url, { method, redirect, body, headers: new Headers(headers), signal });
        return settings.accept ? answer.then(withWholeBody) : answer;
      }),
  };
}

/** POSTs reports to `url`. */
export class UrlSender implements Sender {
  #requester: Requester;
  #plain: Requester;
  #settings: Settings;
  #hooks: SenderHooks;
  #url: string;
  #fixedHeaders: HeaderValues;

  constructor(settings: Settings, hooks: SenderHooks) {
    const { url, authorization } = splitCredentials(settings.url!);
    this.#settings = settings;
    this.#hooks = hooks;
    this.#plain = plainRequester(settings);
    this.#requester = settings.client
      ? new ClientRequester(settings.client, settings, hooks.onBreaker, this.#askToSend)
      : this.#plain;
    this.#url = url;
    this.#fixedHeaders = authorization ? { authorization } : {};
    if (settings.headers instanceof Headers) headerValuesOf(settings.headers, this.#fixedHeaders);
  }

  get hasOwnBreaker(): boolean | undefined {
    return this.#requester.hasOwnBreaker;
  }

  readonly #askToSend = (): void => {
    if (!this.#hooks.maySend()) throw HELD_BACK;
  };

  /** Follows redirects by hand, since fetch does not show whether a redirect kept the POST or turned it into a GET. */
  async #post(reports: Report[], credentials: HeaderValues, signal: AbortSignal): Promise<Response> {
    const { batch, sign } = this.#settings;
    const { body, headers } = encode(reports, !!batch);
    if (sign) Object.assign(credentials, await signatureFor(sign, reports, body, this.#settings));
    const init = { method: 'POST', redirect: 'manual', body, signal } as const;
    const ownHeaders = { ...credentials, ...headers };
    let url = this.#url;
    for (let redirects = 0; ; redirects++) {
      this.#askToSend();
      // Another origin gets no credentials, so bypass the client, whose headers and hook could add some.
      const response = await (!redirects || new URL(url).origin === new URL(this.#url).origin
        ? this.#requester.post(url, { ...init, headers: ownHeaders }, credentials)
        : this.#plain.post(url, { ...init, headers }, {}));
      const location = (response.status === 307 || response.status === 308) && response.headers.get('location');
      if (!location || redirects === MAX_REDIRECTS) return response;
      cancelBody(response);
      const next = new URL(location, url);
      if (!/^https?:$/.test(next.protocol)) return response;
      url = next.href;
    }
  }

  async send(reports: Report[], signal: AbortSignal): Promise<Result> {
    const settings = this.#settings;
    const credentials = { ...this.#fixedHeaders };
    try {
      if (typeof settings.headers === 'function') Object.assign(credentials, await askForHeaders(settings, reports));
      if (settings.rate) await this.#hooks.takeSlot(signal);
      const response = await this.#post(reports, credentials, signal);
      return await resultOf(response, settings, () => secretsOf(settings, credentials));
    } catch (thrown) {
      if (thrown === HELD_BACK || signal.aborted) return SKIPPED;
      const error = describeError(thrown, this.#url, secretsOf(settings, credentials));
      if (thrown instanceof CircuitOpenError) return { kind: 'refused', error, retryAfter: thrown.retryAfter };
      return resultOfError(thrown, error, settings);
    }
  }
}

import { CircuitOpenError, RetryAfterError } from '../../engine/errors.ts';
import { describeError } from '../../engine/observers/redact.ts';
import { cancelBody } from '../../http/body.ts';
import { createResilientFetch } from '../../http/fetch.ts';
import type { PolicyOptions, ResilientFetch } from '../../http/options.ts';
import type { BreakerEvent, HttpContext } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import type { Report } from '../records.ts';
import type { Settings } from '../settings.ts';
import { askForHeaders, bounded, secretsOf, signatureFor, valuesOf, type HeaderValues } from './credentials.ts';
import type { Pace } from './pace.ts';
import { resultOf } from './read-response.ts';
import { SKIPPED, type Result } from './result.ts';
import { encode, splitCredentials } from './wire.ts';

export const isOffline = (): boolean => globalThis.navigator?.onLine === false;

/** The reporter alone schedules tries, logs and alerts. */
const ONE_QUIET_ATTEMPT = { maxAttempts: 1, hedge: false, recover: false, logger: false, alert: false } as const;

const MAX_REDIRECTS = 5;

/** Makes one request with reports, and says what came of it. It never throws. */
export class Sender {
  /** Whether the client leaves it to the reporter to notice an outage, by having the default breaker. */
  hasDefaultBreaker = true;
  #settings: Settings;
  #pace: Pace;
  #onBreaker: (event: BreakerEvent, resetTimeout: number) => void;
  #url: string;
  #fixedHeaders: HeaderValues;
  #policies = new WeakMap<Policy, PolicyOptions>();
  #bareFetch?: ResilientFetch;
  /**
   * The last request was taken without a redirect, so the next expects none, which spares Node a copy of its body. If
   * one comes after all, that try fails and the next one follows it.
   */
  #direct = false;

  constructor(settings: Settings, pace: Pace, onBreaker: (event: BreakerEvent, resetTimeout: number) => void) {
    const { url, authorization } = splitCredentials(settings.url);
    this.#settings = settings;
    this.#pace = pace;
    this.#onBreaker = onBreaker;
    this.#url = url;
    this.#fixedHeaders = authorization ? { authorization } : {};
    if (settings.headers instanceof Headers) valuesOf(settings.headers, this.#fixedHeaders);
  }

  #fixedOptions({ breaker, listeners, telemetry }: Policy): PolicyOptions {
    const options: PolicyOptions = { ...ONE_QUIET_ATTEMPT, readBody: !!this.#settings.accept };
    options.telemetry = this.#settings.telemetry ?? telemetry;
    if (!breaker || breaker.adaptive) options.breaker = false;
    else options.listeners = [...listeners, { onBreaker: (event) => this.#onBreaker(event, breaker.resetTimeout) }];
    return Object.freeze(options);
  }

  /** The policy of one request. What the client's hook adds to the headers is noted in `sent`. */
  #policy(sent: HeaderValues): PolicyOptions {
    const { policy } = this.#settings.client.explain('POST', this.#url);
    const { beforeAttempt, breaker } = policy;
    this.hasDefaultBreaker = breaker && !!breaker.adaptive;
    if (!this.#policies.has(policy)) this.#policies.set(policy, this.#fixedOptions(policy));
    const options = this.#policies.get(policy)!;
    if (!beforeAttempt) return options;
    const boundedHook = (context: HttpContext): Promise<unknown> =>
      bounded(this.#settings, () => beforeAttempt(context)).finally(() => valuesOf(context.headers, sent));
    return { ...options, beforeAttempt: boundedHook };
  }

  /** Follows redirects by hand, because fetch does not tell one that keeps the POST from one that drops it. */
  async #post(reports: Report[], credentials: HeaderValues, signal: AbortSignal): Promise<Response> {
    const { batch, sign, client } = this.#settings;
    const { body, headers } = encode(reports, !!batch);
    if (sign) Object.assign(credentials, await signatureFor(sign, reports, body, this.#settings));
    const redirect = this.#direct ? 'error' : 'manual';
    const init = { method: 'POST', redirect, body, signal, policy: this.#policy(credentials) } as const;
    const ownHeaders = { ...credentials, ...headers };
    let url = this.#url;
    for (let redirects = 0; ; redirects++) {
      // Another origin gets no credentials, and that includes the client's headers and its hook's.
      const response = await (!redirects || new URL(url).origin === new URL(this.#url).origin
        ? client.fetch(url, { ...init, headers: ownHeaders })
        : (this.#bareFetch ??= createResilientFetch())(url, {
            ...init,
            headers,
            policy: { ...init.policy, beforeAttempt: false },
          }));
      this.#direct = response.ok && !redirects;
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
      if (settings.rate) await this.#pace.takeTurn(signal);
      const response = await this.#post(reports, credentials, signal);
      return await resultOf(response, settings, () => secretsOf(settings, credentials));
    } catch (thrown) {
      this.#direct = false;
      if (signal.aborted || isOffline()) return SKIPPED;
      const error = describeError(thrown, this.#url, secretsOf(settings, credentials));
      if (thrown instanceof CircuitOpenError) return { kind: 'refused', error, retryAfter: thrown.retryAfter };
      if (thrown instanceof RetryAfterError) return { kind: 'throttled', error, retryAfter: thrown.retryAfter };
      return { kind: 'failed', error, thrown };
    }
  }
}

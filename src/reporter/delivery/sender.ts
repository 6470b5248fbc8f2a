import { CircuitOpenError, RetryAfterError } from '../../engine/errors.ts';
import { notify } from '../../engine/observers/listeners.ts';
import { describeError } from '../../engine/observers/redact.ts';
import { cancelBody } from '../../http/body.ts';
import { createResilientFetch } from '../../http/fetch.ts';
import type { PolicyOptions, ResilientFetch } from '../../http/options.ts';
import { readRetryAfter } from '../../http/retry-after.ts';
import type { BreakerEvent } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import { SKIPPED, type Result } from './result.ts';
import type { Settings } from '../settings.ts';
import { sendSplitting } from './split-batch.ts';
import type { Report } from '../records.ts';
import { within } from '../waiting.ts';
import { encode, splitCredentials } from './wire.ts';

export const isOffline = (): boolean => globalThis.navigator?.onLine === false;

const isPassing = (status: number): boolean => status >= 500 || [401, 403, 408, 425, 429].includes(status);

/** The reporter alone schedules tries, logs and alerts. */
const ONE_QUIET_ATTEMPT = { maxAttempts: 1, hedge: false, recover: false, logger: false, alert: false } as const;

const MAX_REDIRECTS = 5;

/** Makes one try at sending reports, and says what came of it. It never throws. */
export class Sender {
  #settings: Settings;
  #url: string;
  #basicAuth?: string;
  #onOpen: (resetTimeout: number) => void;
  #policies = new WeakMap<Policy, PolicyOptions>();
  #bareFetch?: ResilientFetch;
  /**
   * The last request was taken without a redirect, so the next expects none, which spares Node a copy of its body. If
   * one comes after all, that try fails and the next one follows it.
   */
  #direct = false;

  constructor(settings: Settings, onOpen: (resetTimeout: number) => void) {
    this.#settings = settings;
    this.#onOpen = onOpen;
    const { url, authorization } = splitCredentials(settings.url);
    this.#url = url;
    this.#basicAuth = authorization;
  }

  /** Worked out again only when the client is configured anew. */
  #policy(): PolicyOptions {
    const { client, accept, listeners } = this.#settings;
    const { policy } = client.explain('POST', this.#url);
    if (!this.#policies.has(policy)) {
      // A refusal loses no report, so there is no need for the default breaker's many probes.
      const breaker = policy.breaker && policy.breaker.adaptive && { resetTimeout: 5000 };
      const onBreaker = (event: BreakerEvent): void => {
        if (event.state === 'open' && policy.breaker) this.#onOpen((breaker || policy.breaker).resetTimeout);
        notify(listeners, 'onBreaker', () => event);
      };
      const own = {
        ...ONE_QUIET_ATTEMPT,
        ...(breaker && { breaker }),
        readBody: !!accept,
        listeners: [...policy.listeners, { onBreaker }],
      };
      this.#policies.set(policy, Object.freeze(own));
    }
    return this.#policies.get(policy)!;
  }

  async #credentials(): Promise<Record<string, string>> {
    const { headers, lease } = this.#settings;
    const basic: Record<string, string> = this.#basicAuth ? { authorization: this.#basicAuth } : {};
    if (!headers) return basic;
    try {
      const silent = (): never => {
        throw new DOMException('', 'TimeoutError');
      };
      const given = typeof headers === 'function' ? await within(lease, Promise.resolve(headers()), silent) : headers;
      new Headers(given).forEach((value, name) => (basic[name] = value));
      return basic;
    } catch (error) {
      // Its message may quote a credential that is not known here, and so cannot be taken out.
      throw new Error(`The headers option failed with ${Object(error).name ?? 'a thrown value'}`);
    }
  }

  /** Follows redirects by hand, because fetch does not tell one that keeps the POST from one that drops it. */
  async #post(reports: Report[], credentials: Record<string, string>, signal: AbortSignal): Promise<Response> {
    const { body, headers } = encode(reports, !!this.#settings.batch);
    const redirect = this.#direct ? 'error' : 'manual';
    const init = { method: 'POST', redirect, body, signal, policy: this.#policy() } as const;
    let url = this.#url;
    for (let redirects = 0; ; redirects++) {
      // Another origin gets no credentials, and that includes the client's headers.
      const response = await (!redirects || new URL(url).origin === new URL(this.#url).origin
        ? this.#settings.client.fetch(url, { ...init, headers: { ...credentials, ...headers } })
        : (this.#bareFetch ??= createResilientFetch())(url, { ...init, headers }));
      this.#direct = response.ok && !redirects;
      const location = (response.status === 307 || response.status === 308) && response.headers.get('location');
      if (!location || redirects === MAX_REDIRECTS) return response;
      cancelBody(response);
      const next = new URL(location, url);
      if (!/^https?:$/.test(next.protocol)) return response;
      url = next.href;
    }
  }

  async #judge(response: Response): Promise<Result> {
    const { accept, clock } = this.#settings;
    const { status } = response;
    if (isPassing(status)) return { kind: 'failed', status, retryAfter: readRetryAfter(response, clock.now()) };
    if (response.redirected || !(response.ok || status >= 400)) {
      return { kind: 'failed', status: status || undefined, error: 'A redirect that may drop the POST is no delivery' };
    }
    let error = 'The accept option did not take the response';
    try {
      if (accept ? await accept(response) : response.ok) return { kind: 'delivered', status };
    } catch (thrown) {
      // Its message may quote the body.
      error = `The accept option failed with ${Object(thrown).name ?? 'a thrown value'}`;
    }
    return response.ok ? { kind: 'declined', status, error } : { kind: 'rejected', status };
  }

  async #sendOnce(reports: Report[], signal: AbortSignal): Promise<Result> {
    let credentials: Record<string, string> = {};
    try {
      credentials = await this.#credentials();
      const response = await this.#post(reports, credentials, signal);
      const result = await this.#judge(response);
      cancelBody(response);
      return result;
    } catch (thrown) {
      this.#direct = false;
      if (signal.aborted || isOffline()) return SKIPPED;
      const secrets = Object.values(credentials).flatMap((value) => [value, value.replace(/^\w+ /, '')]);
      const error = describeError(
        thrown,
        this.#url,
        secrets.filter((secret) => secret.length > 3),
      );
      const told = thrown instanceof CircuitOpenError || thrown instanceof RetryAfterError;
      return {
        kind: thrown instanceof CircuitOpenError ? 'refused' : 'failed',
        error,
        retryAfter: told ? thrown.retryAfter : undefined,
      };
    }
  }

  send(reports: Report[], signal: AbortSignal): Promise<Map<Report, Result>> {
    return sendSplitting(reports, (part) => this.#sendOnce(part, signal));
  }
}

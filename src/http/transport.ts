import { ConfigError } from '../config/config-error.ts';
import { Call } from '../engine/call.ts';
import { reasonOf } from '../engine/follow-signal.ts';
import { Origins } from '../engine/guards/origins.ts';
import { FailureLog } from '../engine/observers/failure-log.ts';
import { redactUrl } from '../engine/observers/redact.ts';
import { StatsTable } from '../engine/observers/stats.ts';
import { runCall } from '../engine/run-call.ts';
import type { Task } from '../engine/task.ts';
import type { Policy } from '../policy/policy.ts';
import { cancelBody } from './request/body.ts';
import { defaultHeaders } from './request/default-headers.ts';
import type { Settings } from './routing/fields.ts';
import { answerIfReentry, createGlobalFetch, registerResilient } from './platform/global-fetch.ts';
import type { Fetch, ResilientFetch, ResilientInit } from './options.ts';
import { checkSignal, readInit } from './request/read-init.ts';
import { RequestTask } from './request-task.ts';
import { Resolver, type Address } from './request/resolver.ts';
import { createRouter, type Route, type Router } from './routing/routes.ts';
import { slippedOff } from './request/url.ts';

/** Turns the arguments of `fetch` into a call of the engine. */
export class Transport {
  readonly stats = new StatsTable();
  readonly origins: Origins;
  readonly send: Fetch;
  router: Router;
  #log = new FailureLog();
  #baseUrl?: string;
  #resolver: Resolver;
  #headers?: Headers;
  #onlyOrigin?: string;

  constructor({ baseUrl, headers, fetch, sameOrigin, ...policies }: Settings, origins = new Origins()) {
    this.router = createRouter(policies, baseUrl);
    this.origins = origins;
    this.send = fetch ?? createGlobalFetch();
    this.#baseUrl = baseUrl;
    this.#resolver = new Resolver(baseUrl);
    this.#headers = headers;
    if (sameOrigin) {
      this.#onlyOrigin = this.resolve('')?.origin;
      if (!this.#onlyOrigin) throw new ConfigError('sameOrigin', 'expected a baseUrl beside it');
    }
    registerResilient(this.fetch, this.send);
    defaultHeaders.set(this.fetch, headers);
  }

  // The default gives it the length of fetch.
  readonly fetch: ResilientFetch = (input, init = undefined) => {
    try {
      return answerIfReentry(input, init, this.#call) ?? this.#call(input, init);
    } catch (error) {
      return Promise.reject(error);
    }
  };

  reset(): void {
    this.origins.reset();
    this.stats.reset();
    this.#log = new FailureLog();
  }

  resolve(input: string): Address | undefined {
    return this.#resolver.resolve(input);
  }

  /** Throws if `sameOrigin` forbids the URL. */
  checkOrigin(url: Address | undefined): void {
    if (!this.#onlyOrigin || !url || url.origin === this.#onlyOrigin) return;
    throw new TypeError(`${redactUrl(url.href)} is not on ${this.#onlyOrigin}, and sameOrigin is set`);
  }

  readonly #call = (input: string | URL | Request, given?: ResilientInit): Promise<Response> => {
    const request = typeof input === 'object' && input && 'url' in input ? input : undefined;
    const text = request?.url ?? String(input);
    const url = this.resolve(text);
    const headers = this.#headers && slippedOff(text, url, this.#baseUrl) ? undefined : this.#headers;
    // A Request can serve as init, and then brings its body.
    if (given && given instanceof Request) {
      return this.#send(new Request(url?.href ?? text, given), url, text, { signal: given.signal }, headers);
    }
    return this.#send(request, url, text, given, headers);
  };

  #send(
    request: Request | undefined,
    url: Address | undefined,
    text: string,
    given?: ResilientInit,
    headers?: Headers,
  ) {
    this.checkOrigin(url);
    const init = readInit(given);
    const options = init.policy;
    if ('policy' in init) delete init.policy;
    const named = init.method ?? request?.method;
    const method = named === undefined ? 'GET' : String(named).toUpperCase();
    const signal = (init.signal === undefined ? request?.signal : init.signal) ?? undefined;
    checkSignal(signal);
    const route = this.router(method, url);
    const policy = route.policy(options);
    const target = { method, url: url?.href ?? text, request, init, signal };
    if (signal?.aborted) {
      // Fetch finds fault with a request before it looks at the signal, and then cancels the body.
      cancelBody(new Request(request ?? target.url, { ...init, signal: null }), reasonOf(signal));
    }
    return runCall(this.createCall(new RequestTask(target, policy, this.send, headers), policy, route, url, signal));
  }

  createCall(task: Task<Response>, policy: Policy, route: Route, url?: Address, signal?: AbortSignal): Call<Response> {
    const origin = url?.origin ?? '';
    const guards = this.origins.guardsFor(policy, origin, route);
    return new Call(
      task,
      policy,
      { origin, guards, counts: this.stats.countsOf(policy.label), log: this.#log },
      signal,
    );
  }
}

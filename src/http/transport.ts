import { Call, type Shared } from '../engine/call/call.ts';
import { reasonOf } from '../engine/call/follow-signal.ts';
import type { Policy } from '../policy/policy.ts';
import type { ResilientFetch, ResilientInit } from './options.ts';
import type { Fetch } from './plain-fetch.ts';
import { answerIfReturned, createGlobalFetch, registerResilient } from './platform/global-fetch.ts';
import { isUndici, keepingCase, type ClientHeaders } from './platform/header-case.ts';
import { RequestTask, type FetchWrapper, type RequestCall, type TaskClient } from './request-task.ts';
import { cancelBody } from './body/real-body.ts';
import { checkSignal, readInit } from './request/read-init.ts';
import { absoluteBase, slippedOff, type Address } from './request/url.ts';
import type { Route, Router } from './routing/routes.ts';

/** What a fetch does beyond retrying. Each entry point supplies its own, so a bundle holds only what it uses. */
export interface Parts {
  /** What a call under this policy shares with others. */
  sharedFor(policy: Policy, endpoint: Route): Shared<Response>;
  wrapFetch: FetchWrapper;
  /** Resolves a URL, and throws if it is forbidden. One that does not parse is left for fetch to refuse. */
  locate(input: string): Address | undefined;
}

/** The transport behind each fetch of this library. */
export const transports = new WeakMap<object, Transport>();

/** Turns the arguments of `fetch` into a call of the engine. */
export class Transport implements TaskClient {
  declare readonly send: Fetch;
  declare readonly wrapFetch: FetchWrapper;
  declare readonly parts: Parts;
  declare router: Router;
  declare readonly headers?: ClientHeaders;
  #baseUrl?: string;
  #sendsWithUndici: boolean;

  constructor(
    { baseUrl, headers, fetch }: { baseUrl?: string; headers?: Headers; fetch?: Fetch },
    router: Router,
    parts: Parts,
  ) {
    this.router = router;
    this.parts = parts;
    this.wrapFetch = parts.wrapFetch;
    this.send = fetch ?? createGlobalFetch();
    this.#baseUrl = baseUrl;
    this.headers = headers;
    this.#sendsWithUndici = isUndici(fetch);
    registerResilient(this.fetch, this.send);
    transports.set(this.fetch, this);
  }

  get baseUrl(): string | undefined {
    return absoluteBase(this.#baseUrl);
  }

  // A parameter with a default is not counted, so `fetch.length` is 1, as for the native fetch.
  readonly fetch: ResilientFetch = (input, init = undefined) => {
    try {
      return answerIfReturned([input, init], this.#call) ?? this.#call(input, init);
    } catch (error) {
      return Promise.reject(error);
    }
  };

  readonly #call: ResilientFetch = (input, init) => {
    const call = this.prepareCall(input, init);
    return call.stages.call(call);
  };

  /** Builds a call without starting it. `overrides` are already validated, and need not be options of this entry. */
  prepareCall(input: string | URL | Request, given?: ResilientInit, overrides?: Partial<Policy>): RequestCall {
    let request = typeof input === 'object' && input && 'url' in input ? input : undefined;
    const text = request?.url ?? String(input);
    const url = this.parts.locate(text);
    const headers = this.headers && slippedOff(text, url, this.baseUrl) ? undefined : this.headers;
    const requestSignal = (given instanceof Request ? given : request)?.signal;
    // A Request can serve as init, and then brings its body and its referrer.
    if (given instanceof Request) {
      request = new Request(url?.href ?? text, given);
      given = {};
    }
    const init = readInit(given);
    const options = init.policy;
    if ('policy' in init) delete init.policy;
    const named = init.method ?? request?.method;
    const method = named === undefined ? 'GET' : String(named).toUpperCase();
    const signal = (init.signal === undefined ? requestSignal : init.signal) ?? undefined;
    checkSignal(signal);
    const route = this.router(method, url);
    const policy = overrides ? { ...route.policy(options), ...overrides } : route.policy(options);
    const target = { method, url: url?.href ?? text, origin: url?.origin, request, init, signal };
    if (signal?.aborted) {
      // Native fetch validates the request before it checks the signal, and then cancels the body. Do the same.
      cancelBody(new Request(request ?? target.url, { ...init, signal: null }), reasonOf(signal));
    }
    const task = new RequestTask(target, policy, this, headers);
    if (this.#sendsWithUndici) task.fetch = keepingCase(this.send, init.headers, ...(headers?.asWritten ?? []));
    return this.createCall(task, route);
  }

  createCall<K extends RequestTask>(task: K, endpoint: Route): Call<Response, K> {
    return new Call(task, task.policy, this.parts.sharedFor(task.policy, endpoint), task.replay.target.signal);
  }
}

import { Call, type Stages } from '../engine/call.ts';
import { chain, type Feature } from '../engine/chain.ts';
import { reasonOf } from '../engine/follow-signal.ts';
import type { Observer } from '../engine/observers/observer.ts';
import type { Policy } from '../policy/policy.ts';
import type { Fetch, ResilientFetch, ResilientInit } from './options.ts';
import { answerIfReturned, createGlobalFetch, registerResilient } from './platform/global-fetch.ts';
import { RequestTask, type Sender } from './request-task.ts';
import { cancelBody } from './request/body.ts';
import { checkSignal, readInit } from './request/read-init.ts';
import { slippedOff, type Address } from './request/url.ts';
import type { Route, Router } from './routing/routes.ts';

/** All that a fetch does beyond retrying. Each entry brings its own, so that a bundle holds only what is in use. */
export interface Parts {
  /** The outermost first. */
  features: (Feature<Response> | undefined)[];
  sender: Sender;
  observerFor?(policy: Policy): Observer;
  /** Resolves a URL, and throws if it is forbidden. One that does not parse is left for fetch to refuse. */
  locate(input: string): Address | undefined;
}

/** Turns the arguments of `fetch` into a call of the engine. */
export class Transport {
  declare readonly send: Fetch;
  declare readonly parts: Parts;
  declare router: Router;
  #stages: Stages<Response>;
  #baseUrl?: string;
  #headers?: Headers;

  constructor(
    { baseUrl, headers, fetch }: { baseUrl?: string; headers?: Headers; fetch?: Fetch },
    router: Router,
    parts: Parts,
  ) {
    this.router = router;
    this.parts = parts;
    this.#stages = chain(parts.features);
    this.send = fetch ?? createGlobalFetch();
    this.#baseUrl = baseUrl;
    this.#headers = headers;
    registerResilient(this.fetch, this.send);
  }

  // A parameter with a default is not counted, so `fetch.length` is 1, as for the native fetch.
  readonly fetch: ResilientFetch = (input, init = undefined) => {
    try {
      return answerIfReturned([input, init], this.#call) ?? this.#call(input, init);
    } catch (error) {
      return Promise.reject(error);
    }
  };

  readonly #call = (input: string | URL | Request, given?: ResilientInit): Promise<Response> => {
    let request = typeof input === 'object' && input && 'url' in input ? input : undefined;
    const text = request?.url ?? String(input);
    const url = this.parts.locate(text);
    const headers = this.#headers && slippedOff(text, url, this.#baseUrl) ? undefined : this.#headers;
    // A Request can serve as init, and then brings its body.
    if (given && given instanceof Request) {
      request = new Request(url?.href ?? text, given);
      given = { signal: given.signal };
    }
    const init = readInit(given);
    const options = init.policy;
    if ('policy' in init) delete init.policy;
    const named = init.method ?? request?.method;
    const method = named === undefined ? 'GET' : String(named).toUpperCase();
    const signal = (init.signal === undefined ? request?.signal : init.signal) ?? undefined;
    checkSignal(signal);
    const route = this.router(method, url);
    const policy = route.policy(options);
    const target = { method, url: url?.href ?? text, origin: url?.origin, request, init, signal };
    if (signal?.aborted) {
      // Fetch finds fault with a request before it looks at the signal, and then cancels the body.
      cancelBody(new Request(request ?? target.url, { ...init, signal: null }), reasonOf(signal));
    }
    const task = new RequestTask(target, policy, this.send, this.parts.sender, headers);
    return this.#stages.call(this.createCall(task, route));
  };

  createCall(task: RequestTask, endpoint: Route): Call<Response> {
    const { policy } = task;
    const shared = { stages: this.#stages, observer: this.parts.observerFor?.(policy), endpoint };
    return new Call(task, policy, shared, task.replay.target.signal);
  }
}

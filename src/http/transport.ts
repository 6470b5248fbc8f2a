import { Call, type Steps } from '../engine/call.ts';
import { reasonOf } from '../engine/follow-signal.ts';
import type { Origins } from '../engine/guards/origins.ts';
import type { Observer } from '../engine/observers/observer.ts';
import { runCall } from '../engine/run-call.ts';
import type { Policy } from '../policy/policy.ts';
import type { Fetch, ResilientFetch, ResilientInit } from './options.ts';
import { answerIfReturned, createGlobalFetch, registerResilient } from './platform/global-fetch.ts';
import { RequestTask, type Sender } from './request-task.ts';
import { cancelBody } from './request/body.ts';
import { checkSignal, readInit } from './request/read-init.ts';
import { slippedOff, type Address } from './request/url.ts';
import type { Route, Router } from './routing/routes.ts';

/** All that a fetch does beyond retrying. Each entry brings its own, so that a bundle holds only what is in use. */
export interface Features {
  origins?: Origins;
  steps: Steps<Response>;
  sender: Sender;
  observerFor?(policy: Policy): Observer;
  /** Gives a response whose body can be resumed. */
  resume?(call: Call<Response>, response: Response, steps: Steps<Response>): Response | Promise<Response>;
  /** Resolves a URL, and throws if it is forbidden. One that does not parse is left for fetch to refuse. */
  locate(input: string): Address | undefined;
}

const NO_GUARDS: readonly never[] = [];

/** Turns the arguments of `fetch` into a call of the engine. */
export class Transport {
  declare readonly send: Fetch;
  declare readonly features: Features;
  declare router: Router;
  #baseUrl?: string;
  #headers?: Headers;

  constructor(
    { baseUrl, headers, fetch }: { baseUrl?: string; headers?: Headers; fetch?: Fetch },
    router: Router,
    features: Features,
  ) {
    this.router = router;
    this.features = features;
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
    const url = this.features.locate(text);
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
    const target = { method, url: url?.href ?? text, request, init, signal };
    if (signal?.aborted) {
      // Fetch finds fault with a request before it looks at the signal, and then cancels the body.
      cancelBody(new Request(request ?? target.url, { ...init, signal: null }), reasonOf(signal));
    }
    const task = new RequestTask(target, policy, this.send, this.features.sender, headers);
    const call = this.createCall(task, route, url);
    const result = runCall(call);
    return policy.resume ? result.then((response) => this.features.resume!(call, response, call.steps)) : result;
  };

  createCall(task: RequestTask, route: Route, url?: Address, steps = this.features.steps): Call<Response> {
    const { policy } = task;
    const origin = url?.origin ?? '';
    const guards = this.features.origins?.guardsFor(policy, origin, route) ?? NO_GUARDS;
    const observer = this.features.observerFor?.(policy);
    return new Call(task, policy, { origin, guards, observer, steps }, task.replay.target.signal);
  }
}

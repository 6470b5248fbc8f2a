import { Call } from '../engine/call.ts';
import { runCall } from '../engine/run-call.ts';
import { FailureLog } from '../engine/observers/failure-log.ts';
import { Origins } from '../engine/guards/origins.ts';
import { StatsTable } from '../engine/observers/stats.ts';
import type { Settings } from './fields.ts';
import type { Fetch, ResilientFetch, ResilientInit } from './options.ts';
import { RequestTask } from './request-task.ts';
import { createRouter, type Router } from './routes.ts';

/** The fetch under each resilient fetch, so that one installed as the global is not wrapped in a second layer. */
const underlying = new WeakMap<Fetch, Fetch>();

/** Turns the arguments of `fetch` into a call of the engine. */
export class Transport {
  readonly stats = new StatsTable();
  readonly origins: Origins;
  readonly send: Fetch;
  readonly fetch: ResilientFetch = (input, init) => this.call(input, init);
  router: Router;
  #log = new FailureLog();
  #baseUrl?: string;
  #headers?: Headers;

  constructor({ baseUrl, headers, fetch, ...policies }: Settings, origins = new Origins()) {
    this.router = createRouter(policies, baseUrl);
    this.origins = origins;
    this.send = fetch ?? underlying.get(globalThis.fetch) ?? globalThis.fetch;
    this.#baseUrl = baseUrl;
    this.#headers = headers;
    underlying.set(this.fetch, this.send);
  }

  reset(): void {
    this.origins.reset();
    this.stats.reset();
    this.#log = new FailureLog();
  }

  /** A URL that does not parse is left for the underlying fetch to refuse in its own words. */
  resolve(input: string): URL | undefined {
    try {
      return new URL(input, this.#baseUrl ?? globalThis.document?.baseURI ?? globalThis.location?.href);
    } catch {
      return undefined;
    }
  }

  /** `fromKy` marks a request that has the client's headers already, less any that a hook took out. */
  call(input: string | URL | Request, given?: ResilientInit, fromKy?: { streamed?: boolean }): Promise<Response> {
    try {
      const { policy: options, ...init } = given ?? {};
      const request = typeof input === 'object' && 'url' in input ? input : undefined;
      const text = request?.url ?? String(input);
      const url = this.resolve(text);
      // A Request can serve as init, but its members are getters that a spread does not see.
      if (given && given instanceof Request)
        return this.call(new Request(url ?? text, given), { signal: given.signal });
      const method = (init.method ?? request?.method ?? 'GET').toUpperCase();
      const signal = (init.signal === undefined ? request?.signal : init.signal) ?? undefined;

      const route = this.router(method, url);
      const policy = route.policy(options);
      const origin = url?.origin ?? '';
      const guards = this.origins.guardsFor(policy, origin, route);
      const shared = { origin, guards, counts: this.stats.countsOf(policy.label), log: this.#log };
      const target = { method, url: url?.href ?? text, request, init, signal, fromKy };
      const task = new RequestTask(target, policy, this.send, fromKy ? undefined : this.#headers);
      return runCall(new Call(task, policy, shared, signal));
    } catch (error) {
      return Promise.reject(error);
    }
  }
}

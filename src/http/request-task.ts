import { valueOf, type Outcome, type Succeeded, type Unwanted } from '../engine/outcome.ts';
import type { Task } from '../engine/task.ts';
import type { Policy } from '../policy/policy.ts';
import { cancelBody, isStream, snapshot, tieToBody } from './body.ts';
import { isNetworkError } from './network-error.ts';
import type { Fetch } from './options.ts';
import { readRetryAfter } from './retry-after.ts';
import { uniqueKey } from './unique-key.ts';

/** A call's arguments, taken apart. */
export interface Target {
  method: string;
  url: string;
  request?: Request;
  init: RequestInit;
  signal?: AbortSignal;
  /** Set for a request from ky. `streamed` tells what a Request does not show: that its body is a stream. */
  fromKy?: { streamed?: boolean };
}

/** One HTTP request, in a form that can be sent again and again. */
export class RequestTask implements Task<Response> {
  readonly method: string;
  readonly url: string;
  readonly needsValue = true;
  #target: Target;
  #policy: Policy;
  #fetch: Fetch;
  #headers?: Headers;
  #form?: Promise<Blob>;
  /** What is wrong with the request, to be thrown as the first attempt's error. */
  #flaw?: unknown;

  constructor(target: Target, policy: Policy, fetch: Fetch, defaultHeaders?: Headers) {
    const { init, request } = target;
    this.method = target.method;
    this.url = target.url;
    this.#target = target;
    this.#policy = policy;
    this.#fetch = fetch;
    try {
      const given = init.headers ?? request?.headers;
      // ky's request is nobody else's, so its headers need no copy.
      if (given) this.#headers = target.fromKy ? request!.headers : new Headers(given);
      defaultHeaders?.forEach((value, name) => this.#offer(name, value));
      if (policy.idempotencyKey) this.#offer('idempotency-key', uniqueKey());
      if (!init.body) return;
      if (init.body instanceof FormData) {
        // Each encoding draws a new boundary, so the form is encoded once.
        const encoded = new Response(init.body);
        this.#offer('content-type', encoded.headers.get('content-type')!);
        (this.#form = encoded.blob()).catch(() => {});
      } else init.body = snapshot(init.body);
    } catch (error) {
      this.#flaw = error;
    }
  }

  #offer(name: string, value: string): void {
    if (!(this.#headers ??= new Headers()).has(name)) this.#headers.set(name, value);
  }

  #arguments(signal?: AbortSignal): [string | Request, RequestInit] {
    const { request } = this.#target;
    // In V8 this is several times quicker than a spread followed by a new key.
    const init: RequestInit = Object.assign({}, this.#target.init);
    init.signal = signal;
    if (this.#headers !== request?.headers) init.headers = this.#headers;
    if (!request) return [this.url, init];
    // Any init resets these two.
    init.referrer ??= request.referrer;
    init.referrerPolicy ??= request.referrerPolicy;
    return [this.#streamed() || /^(GET|HEAD)$/.test(request.method) || init.body ? request : request.clone(), init];
  }

  run(signal: AbortSignal): Promise<Response> {
    if (this.#flaw) throw this.#flaw;
    // Called unbound, since a browser's fetch refuses any other `this`.
    const fetch = this.#fetch;
    const [input, init] = this.#arguments(signal);
    const sent = this.#form ? this.#form.then((body) => fetch(input, { ...init, body })) : fetch(input, init);
    if (!this.#policy.readBody) return sent;
    return sent.then(async (response) => {
      await response.clone().body?.pipeTo(new WritableStream());
      return response;
    });
  }

  judge(value: Response, controller: AbortController): Succeeded<Response> | Unwanted<Response> {
    const throttled = value.status === 429;
    if (!this.#policy.retryOn.statuses.includes(value.status)) {
      return { kind: 'succeeded', value, controller, health: throttled ? 'unknown' : 'good' };
    }
    const health = throttled ? 'unknown' : 'bad';
    return { kind: 'unwanted', value, controller, health, retryable: true, retryAfter: this.retryAfterOf(value) };
  }

  statusOf(response: Response): number {
    return response.status;
  }

  retryAfterOf(response: Response): number | undefined {
    const { retryAfter, clock } = this.#policy;
    return retryAfter ? readRetryAfter(response, clock.now()) : undefined;
  }

  isTransient(error: unknown): boolean {
    try {
      // A bad request is a TypeError too. Building it again tells the two apart, except with a used stream.
      const { url } = this.#streamed() ? this : new Request(...this.#arguments());
      return !this.#flaw && /^https?:/.test(url) && isNetworkError(error);
    } catch {
      return false;
    }
  }

  #streamed(): boolean {
    return this.#target.fromKy?.streamed || isStream(this.#target.init.body);
  }

  mayRepeat(outcome?: Outcome<Response>): boolean {
    if (this.#streamed()) return false;
    if (this.#policy.retryOn.methods.includes(this.method) || this.#headers?.get('idempotency-key')) return true;
    const response = valueOf(outcome);
    // After a redirect, the 429 may be for a GET that followed a POST that was carried out.
    return response?.status === 429 && !response.redirected;
  }

  describe(lastResponse?: Response): object {
    return { method: this.method, url: this.url, headers: (this.#headers ??= new Headers()), lastResponse };
  }

  present(response?: Response): object {
    return { response };
  }

  copy(response: Response): Response {
    return response.clone();
  }

  discard(response: Response, kept?: Response): void {
    if (response.body !== kept?.body) cancelBody(response);
  }

  deliver(response: Response, controller: AbortController): void {
    const { signal, request } = this.#target;
    if (signal?.aborted) controller.abort(signal.reason);
    else if (signal && response.body) tieToBody(response.body, signal, controller, request);
  }
}

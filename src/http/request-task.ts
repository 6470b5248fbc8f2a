import { reasonOf } from '../engine/follow-signal.ts';
import { type Outcome, type Succeeded, type Unwanted } from '../engine/outcome.ts';
import type { Task, TaskCall } from '../engine/task.ts';
import type { Policy } from '../policy/policy.ts';
import { tieToBody } from './request/body-signal.ts';
import { cancelBody } from './request/body.ts';
import { pastCacheLock } from './platform/cache-lock.ts';
import { classify, type Meaning } from './response/classify.ts';
import { uploadTime } from './request/default-timeout.ts';
import { isNetworkError } from './response/network-error.ts';
import { nextMayMemoize, shared, unshared } from './platform/next-memo.ts';
import type { Fetch } from './options.ts';
import { Replay, type Target } from './request/replay.ts';
import { readRetryAfter } from './response/retry-after.ts';
import { uniqueKey } from './request/unique-key.ts';
import { neverLeft } from './platform/unsent.ts';

/** A mock may give one Response every time, or something that is none. */
const canClone = (response: Response): boolean => !!response?.clone && !response.bodyUsed;

/** One HTTP request, as work for the engine. */
export class RequestTask implements Task<Response> {
  readonly needsValue = true;
  protected readonly policy: Policy;
  protected replay: Replay;
  protected fetch: Fetch;
  /** Requests sent that the server may have begun to carry out. */
  #inDoubt = 0;
  /** Whether the last attempt is known not to have been carried out. */
  #harmless = false;
  #lastAttempt = 0;
  #madeUp?: Response[];
  #finished = false;

  constructor(target: Target, policy: Policy, fetch: Fetch, defaultHeaders?: Headers) {
    this.policy = policy;
    this.fetch = fetch;
    this.replay = new Replay(target);
    defaultHeaders?.forEach((value, name) => this.#offer(name, value));
    if (policy.idempotencyKey) this.#offer('idempotency-key', uniqueKey());
    if (!target.request) return;
    const oneAttempt = policy.maxAttempts === 1 && !policy.hedge;
    // A hook may yet add a key.
    const seldomRepeated = !this.isIdempotent() && !policy.beforeAttempt;
    if (oneAttempt || seldomRepeated) this.replay.sendStreamOnce();
  }

  get method(): string {
    return this.replay.target.method;
  }

  get url(): string {
    return this.replay.target.url;
  }

  #offer(name: string, value: string): void {
    if (!this.replay.headers.has(name)) this.replay.headers.set(name, value);
  }

  run(signal: AbortSignal, call: TaskCall): Promise<Response> {
    this.#inDoubt++;
    this.#harmless = false;
    const sent = this.replay.send(this.#fetchFor(call), signal);
    return this.policy.readBody ? readWhole(sent) : sent;
  }

  /** Sees that no layer below answers a retry or a twin with the request that it stands in for. */
  #fetchFor({ attempts }: TaskCall): Fetch {
    const { fetch, replay } = this;
    const isTwin = attempts === this.#lastAttempt;
    this.#lastAttempt = attempts;
    if (!nextMayMemoize(this.method)) return isTwin ? pastCacheLock(fetch, replay.target) : fetch;
    // Hedging aborts the loser, which would fail the other callers of a shared request.
    return attempts === 1 && !this.policy.hedge ? shared(fetch, replay.target) : unshared(fetch);
  }

  extraTime(): number | Promise<number> {
    if (!this.policy.timeoutGrows) return 0;
    const size = this.replay.size();
    return typeof size === 'number' ? uploadTime(size) : size.then(uploadTime);
  }

  protected classify(response: Response): Meaning {
    return classify(response, this.policy, this.#inDoubt > 1 && this.replay.hasKey);
  }

  judge(value: Response, controller: AbortController): Succeeded<Response> | Unwanted<Response> {
    const { kind, health, turnedAway } = this.classify(value);
    if (turnedAway) this.#noteHarmless();
    if (kind === 'answer') return { kind: 'succeeded', value, controller, health };
    const retryable = kind === 'passing';
    const retryAfter = kind === 'unlisted' ? undefined : this.retryAfterOf(value);
    return { kind: 'unwanted', value, controller, health, retryable, retryAfter, recoverable: kind !== 'unlisted' };
  }

  #noteHarmless(): void {
    if (!this.#harmless) this.#inDoubt--;
    this.#harmless = true;
  }

  review(outcome: Outcome<Response>, call: TaskCall): Promise<Outcome<Response>> | undefined {
    if (outcome.kind !== 'threw' || !this.policy.retryOn.unsent) return undefined;
    const { init, request } = this.replay.target;
    const followsRedirects = (init.redirect ?? request?.redirect ?? 'follow') === 'follow';
    return call.waitFor(async () => {
      if (await neverLeft(outcome.error, this.url, followsRedirects)) this.#noteHarmless();
      return outcome;
    });
  }

  statusOf(response: Response): number {
    return response?.status;
  }

  retryAfterOf(response: Response): number | undefined {
    const { retryAfter, clock } = this.policy;
    return retryAfter && response ? readRetryAfter(response, clock.now()) : undefined;
  }

  isTransient(error: unknown): boolean {
    return isNetworkError(error) && this.replay.isWellFormed();
  }

  protected isIdempotent(): boolean {
    return this.policy.retryOn.methods.includes(this.method) || this.replay.hasKey;
  }

  mayRepeat(outcome?: Outcome<Response>): boolean {
    return !this.replay.once && (this.isIdempotent() || (!!outcome && this.#harmless));
  }

  describe(lastResponse?: Response): object {
    return { method: this.method, url: this.url, headers: this.replay.headers, lastResponse };
  }

  present(response?: Response): object {
    return { response };
  }

  copy(response: Response): Response {
    return canClone(response) ? response.clone() : response;
  }

  discard(response: Response, kept?: Response): void {
    if (response.body === kept?.body) return;
    // One without a URL was made up, perhaps by a mock that will give it again, so it is kept until the end.
    if (response.url || this.#finished) cancelBody(response);
    else (this.#madeUp ??= []).push(response);
  }

  deliver(response: Response, controller: AbortController): void {
    const { target } = this.replay;
    const { signal } = target;
    if (signal?.aborted) controller.abort(reasonOf(signal));
    else if (signal && Object(response?.body) === response?.body) tieToBody(response.body!, signal, controller, target);
  }

  finish(delivered?: Response): void {
    const { signal } = this.replay.target;
    this.#finished = true;
    if (signal?.aborted) this.replay.cancel(reasonOf(signal));
    if (!this.#madeUp) return;
    for (const response of this.#madeUp) if (response.body !== delivered?.body) cancelBody(response);
  }
}

async function readWhole(sent: Promise<Response>): Promise<Response> {
  const response = await sent;
  if (canClone(response)) await response.clone().body?.pipeTo?.(new WritableStream());
  return response;
}

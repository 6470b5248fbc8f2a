import type { Call } from '../engine/call/call.ts';
import type { FeatureDefinition, OptionDefinition, OptionKey } from '../engine/feature.ts';
import { reasonOf } from '../engine/call/follow-signal.ts';
import { threw } from '../engine/stages/judge.ts';
import type { Outcome, Stopped, Succeeded, Threw, Unwanted } from '../engine/call/outcome.ts';
import type { Task, TaskCall } from '../engine/call/task.ts';
import type { Policy } from '../policy/policy.ts';
import type { Fetch } from './plain-fetch.ts';
import { tieToBody } from './body/tie-signal.ts';
import { cancelBody, streamOf } from './body/real-body.ts';
import { dropUnset } from './request/default-headers.ts';
import { uploadTime } from './request/default-timeout.ts';
import { Replay, type Target } from './request/replay.ts';
import { uniqueKey } from './request/unique-key.ts';
import { classify, type Classification } from './response/classify.ts';
import { commonCodeOf, isNetworkError } from './response/network-error.ts';
import { isNodesOwnLimit } from './platform/node-limit.ts';
import { waitAskedIn } from '../engine/answers/retry-after.ts';
import { setAside } from './body/set-aside.ts';

export type RequestCall = Call<Response, RequestTask>;

/** Wraps the fetch for a call's next request, or returns it unchanged. */
export type FetchWrapper = (fetch: Fetch, call: RequestCall) => Fetch;

export interface HttpFeature extends FeatureDefinition<Response, RequestCall> {
  wrapFetch?: FetchWrapper;
}

export type HttpOptionFeature<Key extends OptionKey> = HttpFeature & OptionDefinition<Key>;

/** What a task and its features know of their client. */
export interface TaskClient {
  readonly baseUrl?: string | undefined;
  /** The fetch that makes the attempts. */
  readonly send: Fetch;
  /** Work-arounds for the runtime, which go inside the wrappers of all features. */
  readonly wrapFetch: FetchWrapper;
  /** Builds a call as the client's `fetch` does, but does not start it. */
  prepareCall(input: Parameters<Fetch>[0], init: RequestInit, overrides: Partial<Policy>): RequestCall;
}

/** Counts of the uploads that have outlasted the default timeout, which are assumed to share one link. */
let uploadsBegun = 0;
let uploadsEnded = 0;
/** Caps the timeout's growth. Otherwise a steady flow of uploads to an origin that hangs would never time out. */
const MOST_SHARES = 16;

/** One HTTP request, as work for the engine. */
export class RequestTask implements Task<Response> {
  declare readonly policy: Policy;
  declare replay: Replay;
  declare fetch: Fetch;
  declare readonly client: TaskClient;
  /** The call on whose behalf this request is made: to resume its body, renew its token, or probe a base. */
  declare parent?: RequestCall;
  /** Requests begun, hedged ones included. */
  sent = 0;
  declare lateness?: string;
  declare isNewAtOrigin?: boolean;
  declare mustNotHedge?: boolean;
  /** Requests sent that the server may have begun to carry out. */
  #inDoubt = 0;
  /** Whether the last attempt is known not to have been carried out. */
  #notCarriedOut = false;
  #madeUp?: Response[];
  #finished = false;
  #stopReadingAside?: () => void;
  /** The value of `uploadsEnded` when this upload first outlasted its timeout, or -1 if it has not. */
  #uploadsEndedBefore = -1;

  constructor(target: Target, policy: Policy, client: TaskClient, defaultHeaders?: Headers) {
    this.policy = policy;
    this.fetch = client.send;
    this.replay = new Replay(target);
    this.client = client;
    defaultHeaders?.forEach((value, name) => this.#offer(name, value));
    if (target.init.headers) dropUnset(this.replay.headers, target.init.headers);
    if (policy.idempotencyKey) this.#offer('idempotency-key', uniqueKey());
    if (!target.request) return;
    const oneAttempt = policy.maxAttempts === 1 && !policy.hedge;
    // `beforeAttempt` may still add an Idempotency-Key, which makes the request repeatable.
    const seldomRepeated = !this.isIdempotent() && !policy.beforeAttempt;
    if (oneAttempt || seldomRepeated) this.replay.sendStreamOnce();
  }

  get method(): string {
    return this.replay.target.method;
  }

  get url(): string {
    return this.replay.target.url;
  }

  get origin(): string | undefined {
    return this.replay.target.origin;
  }

  #offer(name: string, value: string): void {
    if (!this.replay.headers.has(name)) this.replay.headers.set(name, value);
  }

  run(signal: AbortSignal, taskCall: TaskCall): Promise<Response> {
    const call = taskCall as RequestCall;
    this.#stopReadingAside?.();
    this.sent++;
    this.#inDoubt++;
    this.#notCarriedOut = false;
    const fetch = call.shared.features.reduceRight(
      (inner, { wrapFetch }: HttpFeature) => wrapFetch?.(inner, call) ?? inner,
      this.client.wrapFetch(this.fetch, call),
    );
    return this.replay.send(fetch, signal);
  }

  /** Extends the default timeout by the upload's estimated time, once per overlapping upload, itself included. */
  async extraTime(given: number): Promise<number> {
    if (!this.policy.timeoutGrows) return 0;
    const alone = uploadTime(await this.replay.size());
    if (!alone || this.#finished) return 0;
    if (this.#uploadsEndedBefore < 0) {
      uploadsBegun++;
      this.#uploadsEndedBefore = uploadsEnded;
    }
    return given < alone * Math.min(uploadsBegun - this.#uploadsEndedBefore, MOST_SHARES) ? alone : 0;
  }

  protected classify(response: Response): Classification {
    return classify(response, this.policy, this.#inDoubt > 1 && this.replay.hasKey);
  }

  judge(value: Response, controller: AbortController, retry?: true): Succeeded<Response> | Unwanted<Response> {
    const { kind, health, notCarriedOut } = this.classify(value);
    // A mock of fetch may give something that is no Response.
    const status = value?.status;
    if (notCarriedOut) this.noteNotCarriedOut();
    if (kind === 'answer' && !retry) return { kind: 'succeeded', value, status, controller, health };
    const retryable = retry ?? kind === 'transient';
    const recoverable = retry ?? kind !== 'unlisted';
    const retryAfter = recoverable ? this.retryAfterOf(value) : undefined;
    return { kind: 'unwanted', value, status, controller, health, retryable, retryAfter, recoverable };
  }

  judgeError(error: unknown): Threw | Stopped {
    const isTransient = isNetworkError(error) && this.replay.isWellFormed() && !isNodesOwnLimit(error, this.policy);
    return threw(error, isTransient, this.policy, commonCodeOf(error));
  }

  /** Notes that the last attempt was not carried out, so that any method may be repeated. */
  noteNotCarriedOut(): void {
    if (!this.#notCarriedOut) this.#inDoubt--;
    this.#notCarriedOut = true;
  }

  protected retryAfterOf(response: Response): number | undefined {
    return waitAskedIn(response, this.policy);
  }

  isIdempotent(): boolean {
    return this.policy.retryOn.methods.includes(this.method) || this.replay.hasKey;
  }

  mayRepeat(outcome?: Outcome<Response>): boolean {
    return !this.replay.once && (this.isIdempotent() || (!!outcome && this.#notCarriedOut));
  }

  describe(lastResponse?: Response): object {
    return { method: this.method, url: this.url, headers: this.replay.headers, lastResponse };
  }

  copy(response: Response): Response {
    // A mock may return the same, already read Response every time, or something that is not a Response.
    return !!response?.clone && !response.bodyUsed ? response.clone() : response;
  }

  setAside(response: Response, controller: AbortController): void {
    this.#stopReadingAside = setAside(response, controller);
  }

  discard(response: Response, kept?: Response): void {
    if (streamOf(response) === streamOf(kept)) return;
    // A response without a URL may be a mock's, which will give it again, so it is kept until the call ends.
    if (response.url || this.#finished) cancelBody(response);
    else (this.#madeUp ??= []).push(response);
  }

  finish(delivered?: Response, controller?: AbortController): void {
    const { target } = this.replay;
    const { signal } = target;
    const body = signal || this.#madeUp ? streamOf(delivered) : undefined;
    this.#finished = true;
    this.#stopReadingAside?.();
    if (this.#uploadsEndedBefore >= 0) uploadsEnded++;
    if (signal?.aborted) {
      if (delivered) controller?.abort(reasonOf(signal));
      this.replay.cancel(reasonOf(signal));
    } else if (signal && controller && Object(body) === body) {
      // The caller's signal goes on working on the body.
      tieToBody(body!, signal, controller, target);
    }
    for (const response of this.#madeUp ?? []) if (streamOf(response) !== body) cancelBody(response);
  }
}

import ky, { isForceRetryError, isTimeoutError, type NormalizedOptions, type Options, type RetryOptions } from 'ky';
import { changeCall, changeTimeout, type Call } from '../../engine/call/call.ts';
import { abandon, overrule, threw } from '../../engine/stages/judge.ts';
import { hasValue, stopped, type Failed, type Outcome, type Stopped, type Threw } from '../../engine/call/outcome.ts';
import type { TaskCall } from '../../engine/call/task.ts';
import type { Policy } from '../../policy/policy.ts';
import { DEFAULT_STATUSES } from '../../policy/retry-on.ts';
import { isRequest, isResponse } from '../platform/realms.ts';
import { cancelBody, unwrap, withPlainBody } from '../body/real-body.ts';
import { ANSWER, type Classification } from '../response/classify.ts';
import { forForeignFetch } from '../platform/foreign-fetch.ts';
import { withoutRetries } from '../platform/global-fetch.ts';
import type { Fetch } from '../plain-fetch.ts';
import { Replay, type Target } from '../request/replay.ts';
import type { Address } from '../request/url.ts';
import { RequestTask, type TaskClient } from '../request-task.ts';
import { readRetryAfter } from '../../engine/answers/retry-after.ts';
import { asError, asKyError } from './errors.ts';
import { retryOptionsOf } from './options.ts';
import {
  createHttpError,
  runAfterResponse,
  withInitInRequest,
  withUploadProgress,
  type HookState,
} from './response-steps.ts';

const CHANGEABLE = ['onUploadProgress', 'onDownloadProgress', 'timeout', 'fetch', 'throwHttpErrors'];

export interface KyParts {
  /** What the user gave ky, merged, and after the `init` hooks. */
  options: Options;
  /** The same, as ky shows them to hooks. */
  shown: NormalizedOptions;
  /** A response that a `beforeRequest` hook gave, to stand in for the first attempt. */
  standIn?: Response;
  /** Throws if the URL is forbidden. */
  locate(url: string): Address | undefined;
  /** Reads the body that a shortcut is waiting for, so that a cut one fails the attempt. */
  readAhead(outcome: Outcome<Response>): Promise<Outcome<Response>> | undefined;
}

/** A request from a ky method. It implements ky's retry options and hooks within the engine's loop. */
export class KyTask extends RequestTask {
  readonly options: Options;
  retryCount = 0;
  /** What a `beforeRetry` hook threw. As in ky, the `beforeError` hooks do not see it. */
  hookError?: unknown;
  readonly readAhead: KyParts['readAhead'];
  #parts: KyParts;
  #retry: RetryOptions;
  #standIn?: Response;
  #fromHook = false;
  /** Caches `errorFor`: the last failed response or thrown value, and the ky error made from it. */
  #failure?: { source: unknown; error: unknown };

  constructor(target: Target, policy: Policy, client: TaskClient, parts: KyParts) {
    super(target, policy, client);
    this.options = { ...parts.options };
    this.readAhead = parts.readAhead;
    this.#parts = parts;
    this.#retry = retryOptionsOf(parts.options);
    this.#standIn = parts.standIn;
    this.#chooseFetch();
  }

  #chooseFetch(): void {
    const { fetch } = this.options;
    const send = fetch ? withoutRetries(fetch as Fetch) : this.client.send;
    const isUsers = withoutRetries(send) === send;
    this.fetch = withUploadProgress(
      isUsers ? withInitInRequest(forForeignFetch(send, { task: this })) : send,
      this.options,
      this.replay.once,
    );
  }

  get hookState(): HookState {
    return { request: this.replay.target.request!, options: this.#parts.shown, retryCount: this.retryCount };
  }

  throwsFor(response: Response): boolean {
    const { throwHttpErrors = true } = this.options;
    if (response.ok || response.type === 'opaque') return false;
    return typeof throwHttpErrors === 'function' ? throwHttpErrors(response.status) : throwHttpErrors;
  }

  /** The `HTTPError` for a response, or ky's wrapping of a thrown value. Hooks and the caller get the same object. */
  async errorFor(source: unknown, keepBody = false, timeLeft = Infinity): Promise<unknown> {
    if (this.#failure && this.#failure.source === source) return this.#failure.error;
    const limits = {
      ...this.options,
      timeout: Math.min(this.policy.timeout || 10_000, Math.max(timeLeft, 1), 2 ** 31 - 1),
    };
    const state = this.hookState;
    // After a failover, hooks still get the request to the preferred base, but an error names the URL really used.
    if (state.request.url !== this.url)
      state.request = new Request(this.url, { method: this.method, headers: state.request.headers });
    // `headers.get` on SvelteKit's Proxy can throw inside ky. A clone has plain headers.
    const error = isResponse(source)
      ? await createHttpError(keepBody || unwrap(source) !== source ? source.clone() : source, state, limits)
      : asKyError(source, state.request);
    this.#failure = { source, error };
    return error;
  }

  override async run(signal: AbortSignal, call: TaskCall): Promise<Response> {
    const standIn = this.#standIn;
    this.#standIn = undefined;
    this.#fromHook = !!standIn;
    if (standIn) return standIn;
    // A `beforeRetry` hook may have changed the options or the request.
    if (this.retryCount) this.#chooseFetch();
    const response = await super.run(signal, call);
    if (!isResponse(response)) throw new NoResponse();
    return withPlainBody(response);
  }

  protected override classify(response: Response): Classification {
    if (this.#fromHook) return { ...ANSWER, health: 'unknown' };
    const meaning = super.classify(response);
    const { statusCodes } = this.#retry;
    if (meaning.kind !== 'transient' || !statusCodes) return meaning;
    const tooLargeForGood = response.status === 413 && this.retryAfterOf(response) === undefined;
    return statusCodes.includes(response.status) && !tooLargeForGood ? meaning : { ...meaning, kind: 'permanent' };
  }

  protected override retryAfterOf(response: Response): number | undefined {
    const { afterStatusCodes, maxRetryAfter = Infinity } = this.#retry;
    if (afterStatusCodes && !afterStatusCodes.includes(response.status)) return undefined;
    const wait = afterStatusCodes
      ? readRetryAfter(response, this.policy.clock.now(), true)
      : super.retryAfterOf(response);
    return wait && Math.min(wait, maxRetryAfter);
  }

  override judgeError(error: unknown): Threw | Stopped {
    return error instanceof NoResponse ? threw(error, false, this.policy) : super.judgeError(error);
  }

  override mayRepeat(outcome?: Outcome<Response>): boolean {
    if (outcome?.kind === 'threw' && isForceRetryError(outcome.error)) return !this.replay.once;
    const { methods } = this.policy.retryOn;
    const forbidden = this.#retry.methods && !methods.includes(this.method) && !this.policy.idempotencyKey;
    return !forbidden && super.mayRepeat(outcome);
  }

  review(call: Call<Response>, outcome: Outcome<Response>): Outcome<Response> | Promise<Outcome<Response>> {
    const { hooks, maxResponseSize } = this.options;
    const hasResponseSteps = hooks?.afterResponse?.length || maxResponseSize !== undefined;
    if (outcome.kind === 'succeeded' && outcome.value.ok && !hasResponseSteps) return outcome;
    return call
      .waitFor(async () => {
        const reviewed = hasResponseSteps ? await this.#afterResponse(outcome) : outcome;
        return this.#applyRetryOptions(reviewed, call);
      })
      .catch((error) => {
        abandon(call, outcome, error);
        return call.stoppedBy(error);
      });
  }

  async #afterResponse(outcome: Outcome<Response>): Promise<Outcome<Response>> {
    if (!hasValue(outcome)) return outcome;
    try {
      const value = await runAfterResponse(outcome.value, this.hookState, this.options);
      return value.status === outcome.value.status ? { ...outcome, value } : this.judge(value, outcome.controller);
    } catch (error) {
      return isForceRetryError(error) ? { kind: 'threw', error, retryable: true, health: 'unknown' } : stopped(error);
    }
  }

  async #applyRetryOptions(outcome: Outcome<Response>, call: TaskCall): Promise<Outcome<Response>> {
    if (outcome.kind === 'stopped' || (outcome.kind === 'threw' && isForceRetryError(outcome.error))) return outcome;
    if (hasValue(outcome) && (this.#fromHook || !this.throwsFor(outcome.value))) return this.#takeAsAnswer(outcome);
    const { shouldRetry, retryOnTimeout } = this.#retry;
    const source = hasValue(outcome) ? outcome.value : outcome.error;
    let verdict: unknown;
    if (call.attempts < this.policy.maxAttempts && this.mayRepeat(outcome)) {
      // Build the error now, since the body is gone by the time that `beforeRetry` runs.
      const isWanted = shouldRetry ?? this.options.hooks?.beforeRetry?.length;
      const error = isWanted ? asError(await this.errorFor(source, true)) : undefined;
      verdict = await shouldRetry?.({ error: error!, retryCount: this.retryCount + 1 });
    }
    if (typeof verdict !== 'boolean' && retryOnTimeout === false && isTimeoutError(source)) verdict = false;
    return typeof verdict === 'boolean' ? overrule(this, outcome, verdict) : outcome;
  }

  /** ky retries only responses that it would throw for. Statuses listed in the user's policy are still retried. */
  #takeAsAnswer(outcome: Exclude<Outcome<Response>, Threw | { kind: 'stopped' }>): Outcome<Response> {
    const listedInPolicy = this.policy.retryOn.statuses !== DEFAULT_STATUSES && !this.#retry.statusCodes;
    return outcome.kind === 'unwanted' && !listedInPolicy ? { ...outcome, retryable: false } : outcome;
  }

  adjustWait(planned: number, outcome: Failed<Response>): number {
    const error = outcome.kind === 'threw' ? outcome.error : undefined;
    if (isForceRetryError(error) && error.customDelay !== undefined) return error.customDelay;
    const { delay, jitter, backoffLimit = Infinity } = this.#retry;
    if (!delay && jitter === undefined) return Math.min(planned, backoffLimit);
    const wait = this.#parts.shown.retry.delay!(this.retryCount + 1);
    if (!(typeof wait === 'number' && wait >= 0)) {
      throw new TypeError('`retry.delay` must return a non-negative number or `Infinity`', {
        cause: this.#failure?.error,
      });
    }
    const jittered = typeof jitter === 'function' ? jitter(wait) : wait * (jitter ? this.policy.random() : 1);
    return Math.min(Number.isFinite(jittered) && jittered >= 0 ? jittered : wait, backoffLimit, 2 ** 31 - 1);
  }

  /** Runs the `beforeRetry` hooks. `ky.stop` is thrown, to end the call. */
  async beforeRetry(call: Call<Response>): Promise<void> {
    const outcome = call.last as Failed<Response>;
    const hooks = this.options.hooks?.beforeRetry ?? [];
    const source = hasValue(outcome) ? outcome.value : outcome.error;
    if (isForceRetryError(source) && source.customRequest) this.#replaceRequest(source.customRequest);
    // A retry that `retryOn.when` asked for has no error of ky's behind it.
    const hasError = !isResponse(source) || this.#failure?.source === source;
    const error =
      hooks.length && hasError ? asError(await this.errorFor(source)) : new Error('The response is unwanted');
    for (const hook of hooks) {
      let result: unknown;
      try {
        result = await hook({ ...this.hookState, error, retryCount: this.retryCount + 1 });
      } catch (thrown) {
        if (thrown !== error) this.hookError = thrown;
        throw thrown;
      }
      if (result === ky.stop) {
        changeCall(call, { isUnwanted: true });
        throw ky.stop;
      }
      if (isRequest(result)) this.#replaceRequest(result);
      else if (isResponse(result)) this.#standIn = result;
      else {
        if (typeof result === 'object' && result && !Array.isArray(result)) this.#changeOptions(call, result);
        continue;
      }
      break;
    }
    this.retryCount++;
  }

  #replaceRequest(request: Request): void {
    const old = this.replay.target;
    const origin = this.#parts.locate(request.url)?.origin;
    if (old.request !== request) cancelBody(old.request!);
    const key = this.policy.idempotencyKey && this.replay.headers.get('idempotency-key');
    if (key && !request.headers.has('idempotency-key')) request.headers.set('idempotency-key', key);
    this.replay = new Replay({
      ...old,
      method: request.method.toUpperCase(),
      url: request.url,
      origin,
      request,
      owned: {},
    });
  }

  #changeOptions(call: Call<Response>, { options }: { options?: Options }): void {
    if (typeof options !== 'object' || !options) {
      throw new TypeError('The `options` returned from a `beforeRetry` hook must be an object');
    }
    const fixed = Object.keys(options).find((name) => !CHANGEABLE.includes(name));
    if (fixed) throw new TypeError(`The \`${fixed}\` option cannot be changed from a \`beforeRetry\` hook`);
    Object.assign(this.options, options);
    if ('timeout' in options) changeTimeout(call, options.timeout ?? 10_000);
  }
}

class NoResponse extends TypeError {
  override message = 'The `fetch` option must resolve with a `Response`';
}

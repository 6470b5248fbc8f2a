// The engine runs inside one of ky's hooks. ky neither fetches nor retries once a hook has given it a response.
//
//   client.get(url, options)
//     └► ky merges the options ─► init hook: takeOver() ─► ky builds the Request ─► the user's beforeRequest hooks
//          └► last beforeRequest hook: #run() ─► the engine makes every attempt, with a KyTask
//               └► the final response ─► ky's .json() and its kin, or its beforeError hooks

import ky, {
  type BeforeErrorHook,
  type BeforeRequestHook,
  type HTTPError,
  type Input,
  type NormalizedOptions,
  type Options,
} from 'ky';
import type { Call } from '../../engine/call/call.ts';
import { addCallerToStack } from '../../engine/errors/caller-stack.ts';
import { authFacts } from '../../engine/errors/credential-errors.ts';
import { BODY_IS_LATE, timeoutError, TimeoutError } from '../../engine/errors/errors.ts';
import { follow } from '../../engine/call/follow-signal.ts';
import { stopped, type Outcome, type Succeeded } from '../../engine/call/outcome.ts';
import type { ReporterSignal } from '../../engine/call/reporter-signal.ts';
import { systemClock } from '../../policy/clock.ts';
import type { Policy } from '../../policy/policy.ts';
import { mergeLayers, type Layer } from '../../policy/layers.ts';
import type { Limit } from '../body/limits.ts';
import { answerOnce, ownerOf, type BodyMethod } from '../body/owner.ts';
import { usersAtStart, type Users } from '../features/auth/user.ts';
import { isResponse } from '../platform/realms.ts';
import { cancelBody, streamOf } from '../body/real-body.ts';
import { isStream } from '../request/body.ts';
import { readLayer, type PolicyOptions } from '../options.ts';
import type { Transport } from '../transport.ts';
import { makePrintable, setHidden } from './errors.ts';
import { limitsOf, retryOptionsOf, rulesOf } from './options.ts';
import { readBody, withinLimit, type BodyLimits } from './read-body.ts';
import { withDownloadProgress } from './response-steps.ts';
import { warnOfForeignOptions } from './slips.ts';
import { KyTask } from './task.ts';

/** What ky puts into the Request or keeps for itself. Any other option is meant for the underlying fetch. */
const KNOWN_TO_KY = new Set([
  ...'method headers body mode credentials cache redirect referrer referrerPolicy integrity keepalive'.split(' '),
  ...'signal window duplex baseUrl prefix retry context onDownloadProgress onUploadProgress'.split(' '),
]);

/** One call of a ky method. */
export class KyCall {
  #transport: Transport;
  #input: Input;
  #callPolicy?: PolicyOptions;
  #users: Users;
  #options: Options = {};
  #limits: Layer = {};
  #began = 0;
  /** ky's `totalTimeout`, from wherever it was set. */
  #total = Infinity;
  #standIn?: Response;
  #task?: KyTask;
  #call?: Call<Response>;
  /** `given` goes to the caller, and reads its body from `fetched`. They differ only under `onDownloadProgress`. */
  #response?: { given: Response; fetched: Response };
  /** A response whose body was read within its attempt. */
  #readResponse?: Response;
  #bodyMethod?: BodyMethod;
  #parsingTimeout?: Error;

  constructor(transport: Transport, input: Input, users: Users, policy?: PolicyOptions) {
    this.#transport = transport;
    this.#input = input;
    this.#users = users;
    this.#callPolicy = policy;
  }

  /** Whether a `beforeRetry` hook could return `ky.stop`. */
  get mayStop(): boolean {
    return !!this.#options.hooks?.beforeRetry?.length;
  }

  /**
   * Takes the options that concern attempts out of ky's final options, for the engine to apply. `inherited` holds the
   * limits that the client's policy already has.
   */
  takeOver(options: Options, inherited: Options): void {
    const { hooks = {}, throwHttpErrors } = options;
    this.#options = { ...options };
    this.#limits = limitsOf(options, '', inherited);
    this.#total = (options.totalTimeout !== undefined && limitsOf(options, '').deadline) || Infinity;
    this.#began = performance.now();
    const retry = retryOptionsOf(options);
    // ky has no "unlimited".
    if (!Number.isFinite(retry.limit ?? 0)) options.retry = { ...retry, limit: Number.MAX_SAFE_INTEGER };
    const { parseJson } = options;
    if (typeof parseJson === 'function') {
      options.parseJson = this.boundParsing((text, context) =>
        parseJson(text, { ...context, request: this.#task?.hookState.request ?? context.request }),
      );
    }
    if (Number.isSafeInteger(options.maxResponseSize) && options.maxResponseSize! >= 0) delete options.maxResponseSize;
    options.timeout = false;
    options.totalTimeout = false;
    // An invalid `throwHttpErrors` stays, for ky to refuse.
    if (['undefined', 'boolean', 'function'].includes(typeof throwHttpErrors)) options.throwHttpErrors = false;
    if (typeof options.onDownloadProgress === 'function') delete options.onDownloadProgress;
    options.hooks = {
      beforeRequest: [...(hooks.beforeRequest ?? []).map((hook) => this.#bounded(hook)), (state) => this.#run(state)],
      beforeError: [({ error }) => this.#tidy(error), ...(hooks.beforeError ?? []).map((hook) => this.#counted(hook))],
    };
  }

  #timeout(
    request: Request,
    option: 'timeout' | 'totalTimeout' | 'deadline',
    ms: number,
    lateness?: string,
  ): TimeoutError {
    const error = timeoutError({ method: request.method, url: request.url, lateness }, option, ms);
    setHidden(error, { request });
    return error;
  }

  /** What is left of `totalTimeout`. */
  #totalLimit(request: Request): Limit {
    const error = (): Error => this.#timeout(request, 'totalTimeout', this.#call?.policy.deadline || this.#total);
    if (this.#total === Infinity) return { ms: Infinity, error };
    return { ms: this.#call?.remaining() ?? this.#began + this.#total - performance.now(), error };
  }

  #bounded(hook: BeforeRequestHook): BeforeRequestHook {
    return async (state) => {
      if (this.#standIn) return undefined;
      const result = await withinLimit(this.#totalLimit(state.request), systemClock, () => hook(state));
      if (!isResponse(result)) return result;
      this.#standIn = result;
      return undefined;
    };
  }

  #counted(hook: BeforeErrorHook): BeforeErrorHook {
    return (state) => {
      const task = this.#task;
      if (task?.hookError === state.error) return state.error;
      return hook({ ...state, ...task?.hookState });
    };
  }

  #tidy(error: Error): Error {
    makePrintable(error);
    addCallerToStack(error);
    return error;
  }

  #policyOptions(): object | undefined {
    const layer = mergeLayers(rulesOf(retryOptionsOf(this.#options)), this.#limits);
    if (!Object.keys(layer).length) return this.#callPolicy;
    return mergeLayers(layer, readLayer(this.#callPolicy ?? {}, 'policy'));
  }

  #createTask(
    request: Request,
    origin: string | undefined,
    shown: NormalizedOptions,
    policy: Policy,
    signal?: AbortSignal,
  ): KyTask {
    const transport = this.#transport;
    const init: Record<string, unknown> = {};
    for (const name of Object.keys(shown)) if (!KNOWN_TO_KY.has(name)) init[name] = shown[name as keyof typeof shown];
    warnOfForeignOptions(policy, init);
    // A hook may have swapped the request, and the body with it.
    const body = this.#options.hooks?.beforeRequest?.length && !isStream(shown.body) ? undefined : shown.body;
    const owned = { body, input: this.#input, shown };
    const target = { method: request.method.toUpperCase(), url: request.url, origin, request, init, signal, owned };
    return new KyTask(target, policy, transport, {
      options: this.#options,
      shown,
      standIn: this.#standIn,
      locate: transport.parts.locate,
      readAhead: (outcome) => this.#readAhead(outcome),
    });
  }

  async #run({ request, options: shown }: { request: Request; options: NormalizedOptions }): Promise<Response> {
    const transport = this.#transport;
    const total = this.#totalLimit(request);
    if (total.ms <= 0) throw total.error();
    const url = transport.parts.locate(request.url);
    const route = transport.router(request.method.toUpperCase(), url);
    const policy = route.policy(this.#policyOptions());
    // Unless the user has given a signal, ky's own never aborts, and need not be followed.
    const signal = (this.#options.signal || this.#input instanceof Request ? shown.signal : undefined) ?? undefined;
    // ky has derived this signal from the user's, which may be a reporter's.
    const reporter = (this.#options.signal as ReporterSignal | undefined)?.reporter;
    if (signal && reporter) Object.assign(signal, { reporter });
    const task = this.#createTask(request, url?.origin, shown, policy, signal);
    const call = transport.createCall(task, route);
    for (const [option, user] of this.#users) usersAtStart(call).set(option, user);
    if (this.#total < Infinity) {
      const spentInHooks = this.#total - total.ms;
      call.setRemaining(Math.min(call.remaining(), (policy.deadline || Infinity) - spentInHooks));
    }
    this.#task = task;
    this.#call = call;

    let response: Response;
    try {
      response = await call.stages.call(call);
    } catch (error) {
      throw error === ky.stop ? error : this.#finalError(await task.errorFor(error));
    }
    if (task.throwsFor(response)) {
      // Reading the error's body stops at the deadline. Under ky's `totalTimeout`, the call times out instead.
      const timeLeft = this.#total < Infinity ? Infinity : call.remaining();
      const error = await withinLimit(this.#totalLimit(request), policy.clock, () =>
        task.errorFor(response, false, timeLeft),
      );
      cancelBody(response);
      // The error may hold a clone of the response.
      authFacts.set(Object((error as HTTPError).response.headers), authFacts.get(response.headers));
      throw this.#finalError(error);
    }
    if (response === this.#readResponse) return response;
    this.#response = { given: await withDownloadProgress(response, task.hookState, task.options), fetched: response };
    this.#boundBody();
    return this.#response.given;
  }

  /** As in ky, if the next wait would not fit in `totalTimeout`, the error is a timeout, not the last failure. */
  #finalError(error: unknown): unknown {
    const outOfTime = this.#total < Infinity && this.#call!.notes.failure?.reason === 'deadline';
    if (!outOfTime || Object(error).name === 'TimeoutError') return error;
    const timeout = this.#totalLimit(this.#task!.hookState.request).error();
    setHidden(timeout, { cause: error });
    return timeout;
  }

  /** A shortcut such as `.json()` will read the body with this method. */
  expectRead(method: BodyMethod): void {
    this.#bodyMethod = method;
    this.#boundBody();
  }

  /** Bounds a step that follows the body, such as an asynchronous schema, by `totalTimeout`. */
  boundParsing<A extends unknown[], R>(step: (...args: A) => R | Promise<R>): (...args: A) => R | Promise<R> {
    return (...args) => {
      if (!this.#call || this.#total === Infinity) return step(...args);
      const limit = this.#totalLimit(this.#task!.hookState.request);
      const error = (): Error => (this.#parsingTimeout = limit.error());
      return withinLimit({ ms: limit.ms, error }, this.#call.policy.clock, () => step(...args)).catch(
        async (thrown) => {
          throw thrown === this.#parsingTimeout ? await this.#throughBeforeError(thrown) : thrown;
        },
      );
    };
  }

  /** Runs the `beforeError` hooks on a parsing timeout. ky runs them for its own timeout, but not for a parser's. */
  async #throughBeforeError(thrown: Error): Promise<Error> {
    let error = thrown;
    for (const hook of this.#options.hooks?.beforeError ?? []) {
      const result = await hook({ ...this.#task!.hookState, error });
      if (result instanceof Error) error = result;
    }
    return error;
  }

  /**
   * As in ky, `timeout` and `totalTimeout` from ky's options cover the whole body. Time limits from a policy apply to
   * each wait for bytes instead, so they do not cut a long download.
   */
  #bodyLimits(response: Response): BodyLimits {
    const { policy } = this.#call!;
    const { request } = this.#task!.hookState;
    const timeout = policy.timeout || Infinity;
    const deadline = policy.deadline || Infinity;
    const attemptLimit = { ms: timeout, error: () => this.#timeout(request, 'timeout', timeout, BODY_IS_LATE) };
    const deadlineLimit = { ms: deadline, error: () => this.#timeout(request, 'deadline', deadline) };
    const silence = deadline < timeout ? deadlineLimit : attemptLimit;
    const total = this.#totalLimit(request);
    return {
      whole: this.#task!.options.timeout !== undefined && timeout < total.ms ? attemptLimit : total,
      silence: policy.idleTimeout || ownerOf(response).isResumed || silence.ms === Infinity ? undefined : silence,
      clock: policy.clock,
    };
  }

  #readAhead(outcome: Outcome<Response>): Promise<Outcome<Response>> | undefined {
    const method = this.#bodyMethod;
    if (!method || outcome.kind !== 'succeeded' || !canBeRead(outcome.value)) return undefined;
    return this.#task!.throwsFor(outcome.value) || ownerOf(outcome.value).isResumed
      ? undefined
      : this.#readWithinAttempt(outcome, method);
  }

  async #readWithinAttempt(outcome: Succeeded<Response>, method: BodyMethod): Promise<Outcome<Response>> {
    const task = this.#task!;
    const { signal, policy } = this.#call!;
    const unfollow = signal && follow(signal, (reason) => outcome.controller.abort(reason));
    try {
      const value = task.options.onDownloadProgress
        ? await withDownloadProgress(outcome.value, task.hookState, task.options)
        : outcome.value;
      // Read a clone if `retryOn.when` is set, since it may read the body too.
      const parse = await readBody(policy.retryOn.when ? task.copy(value) : value, method, this.#bodyLimits(value));
      answerOnce(value, method, async () => parse());
      this.#readResponse = value;
      return { ...outcome, value };
    } catch (error) {
      ownerOf(outcome.value).tellError(error);
      return signal?.aborted || error instanceof TimeoutError ? stopped(error) : task.judgeError(error);
    } finally {
      unfollow?.();
    }
  }

  /** Applies the time limits to a body not read within the attempt: a late `.json()`, say, or a resumable body. */
  #boundBody(): void {
    const { given, fetched } = this.#response ?? {};
    const method = this.#bodyMethod;
    if (!method || !given || !canBeRead(given)) return;
    answerOnce(given, method, () => readBody(given, method, this.#bodyLimits(fetched!)).then((parse) => parse()));
  }
}

/** A mock may have the methods of a body, and no stream. */
const canBeRead = (response: Response): boolean => !response.bodyUsed && !streamOf(response)?.locked;

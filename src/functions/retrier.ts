import { callable, countFrom, matching, shape } from '../config/readers.ts';
import type { RetryContext } from '../policy/events.ts';
import type { Recover, RecoverOption, RetryAfterOptions } from '../policy/options.ts';
import type { Policy } from '../policy/policy.ts';
import { Call } from '../engine/call/call.ts';
import { chain } from '../engine/stages/chain.ts';
import { FailureLog } from '../engine/observers/failure-log.ts';
import { pipelinesOf } from '../engine/feature.ts';
import { BASE_FEATURES, type BasePolicyOptions } from '../engine/options.ts';
import { Origins } from '../engine/guards/origins.ts';
import { timeShiftOf } from '../engine/guards/shared-timeline.ts';
import { FullObserver } from '../engine/observers/full-observer.ts';
import { StatsTable, type Stats } from '../engine/observers/stats.ts';
import { functionTask, readSignal, type AttemptContext } from './function-task.ts';
import { POLICY_FIELDS, resolveFunctionPolicy } from './function-policy.ts';
import { loopInPRetry } from './loop.ts';
import { KeyedRetries, type RetryKey } from './stateful.ts';

interface WithValue {
  /** What the last attempt returned, if it did. */
  value?: unknown;
}

/** A policy for functions. `Recovered` is what `recover` returns. */
export interface RetryOptions<Recovered = never> extends BasePolicyOptions<RetryContext, WithValue> {
  /** Supplies the call's result after the final failure, whether or not that failure was retryable. */
  recover?: RecoverOption<Recover<Recovered, WithValue>>;
  /** Obeys the Retry-After on an SDK's error. Default: off, unless `retryOn.statuses` is set. */
  retryAfter?: RetryAfterOptions | boolean;
  /** How many keys a stateful retry remembers. The oldest is dropped first. Default: 4096. */
  maxKeys?: number;
}

/** The options of one call of a retrier's `run`. */
export interface RunOptions<Recovered = never> {
  /** Recovers this call, in place of the policy's `recover`. */
  recover?: RetryOptions<Recovered>['recover'];
  /** Ends the call at once, with the signal's reason. */
  signal?: AbortSignal;
  /** Makes the retry stateful: each call makes one attempt, and attempts are counted across calls with this key. */
  key?: RetryKey;
}

/** Runs functions under one policy, and keeps their breaker, limits and counts. */
export interface Retrier<Recovered = never> {
  /** Calls `fn` until it succeeds or the policy gives up. */
  run<T, Own = never>(
    fn: (context: AttemptContext) => T,
    options?: RunOptions<Own>,
  ): Promise<Awaited<T> | Recovered | Own>;
  /** The same function with retries. It keeps its arguments and `this`. */
  wrap<This, Args extends unknown[], T>(
    fn: (this: This, ...args: Args) => T,
  ): (this: This, ...args: Args) => Promise<Awaited<T> | Recovered>;
  /** The counts of calls and attempts, by label. */
  stats(): Record<string, Stats>;
}

const pipelineFor = pipelinesOf<unknown>(BASE_FEATURES);

const RUN_FIELDS = {
  recover: POLICY_FIELDS.recover,
  signal: readSignal,
  key: matching<RetryKey>((value) => value !== null && Object(value) !== value, 'text or a number'),
};
const readRunOptions = shape(RUN_FIELDS);
const readOptions = shape({ ...POLICY_FIELDS, maxKeys: countFrom(1) } satisfies Record<keyof RetryOptions, unknown>);

export type FunctionPolicy = Policy & { maxKeys?: number };

export const readFunctionPolicy = (options: unknown): FunctionPolicy => resolveFunctionPolicy(readOptions(options, ''));

/** Holds what outlives a call: guards, stateful keys and stats. Each call may bring a different policy. */
export class Runner {
  readonly stats = new StatsTable();
  #origins = new Origins();
  #log: FailureLog;
  #keys?: KeyedRetries<unknown>;

  constructor(log = new FailureLog()) {
    this.#log = log;
  }

  run<T>(fn: (context: AttemptContext) => T, usual: FunctionPolicy, options: RunOptions<unknown> = {}): Promise<T> {
    callable(fn, 'fn');
    const { signal, key, recover } = readRunOptions(options, '');
    const policy = recover === undefined ? usual : ({ ...usual, recover } as FunctionPolicy);
    const loop =
      key === undefined ? loopInPRetry() : (this.#keys ??= new KeyedRetries(policy.maxKeys ?? 4096)).featureFor(key);
    const { features, stages: inner } = pipelineFor(policy);
    const stages = chain([loop], inner);
    const observer = new FullObserver(this.#log, this.stats.counterOf(policy.label));
    const call = new Call(
      functionTask<unknown>(fn, policy, key !== undefined),
      policy,
      { stages, features, observer, origins: this.#origins, timeShift: timeShiftOf(this.#origins, policy.clock) },
      signal,
    );
    return stages.call(call) as Promise<T>;
  }
}

/** The runner and policy of each retrier, for the decorator. */
export const retrierParts = new WeakMap<object, { runner: Runner; policy: () => FunctionPolicy }>();

/**
 * Runs functions under one policy and one breaker. A policy given as a function is read at every call.
 *
 * @example
 * const retrier = createRetrier({ maxAttempts: 5, breaker: { failures: 10 } });
 * await retrier.run(({ signal }) => save(row, signal));
 */
export function createRetrier<Recovered = never>(
  options: RetryOptions<Recovered> | (() => RetryOptions<Recovered>) = {},
): Retrier<Recovered> {
  const runner = new Runner();
  const fixed = typeof options === 'function' ? undefined : readFunctionPolicy(options);
  const policy = (): FunctionPolicy => fixed ?? readFunctionPolicy((options as () => unknown)());
  const retrier: Retrier<Recovered> = {
    run: async (fn, runOptions) => (await runner.run(fn, policy(), runOptions)) as never,
    wrap(fn) {
      callable(fn, 'fn');
      return function (...args) {
        return retrier.run(() => fn.apply(this, args));
      };
    },
    stats: () => runner.stats.snapshot(),
  };
  retrierParts.set(retrier, { runner, policy });
  return retrier;
}

const readOneOffOptions = shape({ ...POLICY_FIELDS, signal: readSignal });
const oneOffLog = new FailureLog();

/**
 * Calls `fn` until it succeeds or the policy gives up. Errors are rethrown unchanged, except that p-retry's
 * `AbortError` ends the call with the error that it wraps.
 *
 * @example
 * const id = await retry(({ signal }) => save(row, signal), { maxAttempts: 5, timeout: '2s' });
 */
export async function retry<T, Recovered = never>(
  fn: (context: AttemptContext) => T,
  options: (RetryOptions<Recovered> & Pick<RunOptions, 'signal'>) | (() => RetryOptions<Recovered>) = {},
): Promise<Awaited<T> | Recovered> {
  const given: unknown = typeof options === 'function' ? options() : options;
  const { signal, ...layer } = readOneOffOptions(given, '');
  return await new Runner(oneOffLog).run(fn, resolveFunctionPolicy(layer, true), { signal });
}

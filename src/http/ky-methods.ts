import ky, { TimeoutError as KyTimeoutError, type Input, type Options, type ResponsePromise } from 'ky';
import { ConfigError } from '../config/config-error.ts';
import { below, limitFrom, record, shape } from '../config/readers.ts';
import { TimeoutError } from '../engine/errors.ts';
import { POLICY_FIELDS, readLayer, type Layer } from '../policy/fields.ts';
import { mergeLayers } from '../policy/resolve.ts';
import { isStream, keepAlive } from './body.ts';
import type { PolicyOptions } from './options.ts';
import type { Transport } from './transport.ts';

/** ky's options. Its `timeout`, `totalTimeout` and `retry` set the policy, so that only one layer retries. */
export interface KyOptions extends Omit<Options, 'fetch' | 'retry'> {
  /** The number of retries: one less than `maxAttempts`. */
  retry?: number | { limit: number };
}

export type KyMethod = <T = unknown>(
  input: Input,
  options?: KyOptions & {
    /** Laid over the client's and the endpoint's policy, for this call. */
    policy?: PolicyOptions;
  },
) => ResponsePromise<T>;

const METHODS = ['get', 'post', 'put', 'patch', 'delete', 'head'] as const;
export type KyMethods = Record<(typeof METHODS)[number], KyMethod>;

/** Parts ky's options into those that ky keeps and those that become policy. None is dropped in silence. */
export function readKyOptions(value: unknown, path: string): { options: Options; layer: Layer } {
  const { timeout, totalTimeout, retry, ...options } = record(value, path) as Options;
  const refuse = (key: string, instead: string): never => {
    throw new ConfigError(below(path, key), `ky does not retry or fetch here, expected ${instead}`);
  };
  if (options.fetch) refuse('fetch', "the client's own fetch option");
  if (options.hooks?.beforeRetry?.length) refuse('hooks.beforeRetry', 'beforeAttempt, or a listener with onRetry');

  const layer: Layer = {};
  if (timeout !== undefined) layer.timeout = POLICY_FIELDS.timeout(timeout, below(path, 'timeout'));
  if (totalTimeout !== undefined) layer.deadline = POLICY_FIELDS.deadline(totalTimeout, below(path, 'totalTimeout'));
  if (retry !== undefined) {
    const given = typeof retry === 'object' ? record(retry, below(path, 'retry')) : { limit: retry };
    const other = Object.keys(given).find((key) => key !== 'limit');
    if (other) refuse(`retry.${other}`, 'retryOn, backoff or retryAfter in the policy');
    const { limit } = shape({ limit: limitFrom(0) })(given, below(path, 'retry'));
    if (limit !== undefined) layer.maxAttempts = limit + 1;
  }
  return { options, layer };
}

/** What a call's options say beyond what ky shows its fetch. */
interface Aside {
  input: Input;
  policy?: PolicyOptions;
  streamed: boolean;
  signalled: boolean;
}

/** ky passes unknown options on to fetch, and leaves a function as it is. */
type Carrying<T> = T & { aside?: () => Aside };

const mayBringSignal = ({ signal, hooks }: Options): boolean => !!(signal ?? hooks?.init);

function translate(input: Input, { policy, ...given }: KyOptions & { policy?: PolicyOptions } = {}): Carrying<Options> {
  const { options, layer } = readKyOptions(given, '');
  const aside = {
    input,
    policy: Object.keys(layer).length
      ? (mergeLayers(layer, readLayer(policy ?? {}, 'policy')) as PolicyOptions)
      : policy,
    streamed: isStream(options.body),
    signalled: input instanceof Request || mayBringSignal(options),
  };
  return { aside: () => aside, ...options };
}

export function createKyMethods(transport: Transport, layers: Options[]): KyMethods {
  // With this a `catch` written for either class works. It is not done at import, as ky would be in every bundle.
  Object.setPrototypeOf(TimeoutError.prototype, KyTimeoutError.prototype);
  const alwaysSignalled = layers.some(mayBringSignal);

  async function fetch(request: Input, { aside, ...init }: Carrying<RequestInit> = {}): Promise<Response> {
    const { input, policy, streamed, signalled } = aside?.() ?? {};
    // A Request of the caller's stops passing on its signal once it is collected, so ky's copy holds it.
    if (input instanceof Request) keepAlive(request as Request, input);
    // Without one of the user's behind it, ky's signal never aborts, and following it would be work for nothing.
    const signal = signalled || alwaysSignalled ? undefined : null;
    try {
      return await transport.call(request, { signal, policy, ...init }, { streamed });
    } catch (error) {
      if (error instanceof TimeoutError)
        Object.defineProperty(error, 'request', { value: request, configurable: true });
      throw error;
    }
  }
  const instance = layers.reduce(
    (parent, layer) => parent.extend(layer),
    ky.create({ fetch, retry: 0, timeout: false }),
  );

  const createMethod =
    (name: (typeof METHODS)[number]): KyMethod =>
    (input, options) => {
      let translated: Options | undefined;
      try {
        if (options || input instanceof Request) translated = translate(input, options);
      } catch (error) {
        // Thrown from a hook, it becomes a rejection that still has `.json()` and the rest.
        const reject = (): never => {
          throw error;
        };
        translated = { hooks: { init: [reject] } };
      }
      return instance[name](input, translated);
    };
  return Object.fromEntries(METHODS.map((name) => [name, createMethod(name)])) as KyMethods;
}

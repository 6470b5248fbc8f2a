import ky, { TimeoutError as KyTimeoutError, type Input, type Options, type ResponsePromise } from 'ky';
import { ConfigError } from '../config/config-error.ts';
import { below, limitFrom, record, shape } from '../config/readers.ts';
import { TimeoutError } from '../engine/errors.ts';
import { POLICY_FIELDS, readLayer, type Layer } from '../policy/fields.ts';
import { mergeLayers } from '../policy/resolve.ts';
import { isStream } from './body.ts';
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

export function createKyMethods(transport: Transport, layers: Options[]): KyMethods {
  // With this a `catch` written for either class works. It is not done at import, as ky would be in every bundle.
  Object.setPrototypeOf(TimeoutError.prototype, KyTimeoutError.prototype);

  // ky passes unknown options on to fetch, and leaves functions unmerged.
  type Carried = RequestInit & { resilient?: () => [policy: PolicyOptions | undefined, streamed: boolean] };
  const fetch = async (request: Input, { resilient, ...init }: Carried = {}): Promise<Response> => {
    const [policy, streamed] = resilient?.() ?? [];
    try {
      return await transport.call(request, { ...init, policy }, { streamed });
    } catch (error) {
      throw error instanceof TimeoutError
        ? Object.defineProperty(error, 'request', { value: request, configurable: true })
        : error;
    }
  };
  const instance = layers.reduce(
    (parent, layer) => parent.extend(layer),
    ky.create({ fetch, retry: 0, timeout: false }),
  );

  function translate({ policy, ...given }: KyOptions & { policy?: PolicyOptions }): Options {
    const { options, layer } = readKyOptions(given, '');
    const merged = Object.keys(layer).length ? mergeLayers(layer, readLayer(policy ?? {}, 'policy')) : policy;
    return { ...options, resilient: () => [merged as PolicyOptions, isStream(options.body)] } as Options;
  }

  const createMethod =
    (name: (typeof METHODS)[number]): KyMethod =>
    (input, options) => {
      let translated: Options | undefined;
      try {
        translated = options && translate(options);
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

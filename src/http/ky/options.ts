import ky, { type KyInstance, type Options, type RetryOptions } from 'ky';
import { duration, LONGEST } from '../../backoff/duration.ts';
import { ConfigError } from '../../config/config-error.ts';
import { below, limitFrom, orFalse, record } from '../../config/readers.ts';
import type { Layer } from '../../policy/layers.ts';
import { checkIsFixed } from '../request/default-headers.ts';

/** The names of ky's options and fetch's, which `extend` takes beside the client's own. */
export const KY_OPTION_NAMES = [
  ...'json parseJson stringifyJson searchParams prefix retry totalTimeout maxResponseSize hooks context'.split(' '),
  ...'throwHttpErrors onDownloadProgress onUploadProgress method body mode credentials cache redirect'.split(' '),
  ...'referrer referrerPolicy integrity keepalive signal window duplex priority dispatcher next cf'.split(' '),
];

/** An instance's options, as ky has merged them. */
export function defaultsOf(instance: KyInstance): Options {
  let defaults: Options = {};
  instance.extend((merged) => {
    defaults = merged;
    return {};
  });
  return defaults;
}

export const retryOptionsOf = ({ retry }: Options): RetryOptions =>
  typeof retry === 'object' ? retry : { limit: retry };

/** Reads one of ky's time limits. ky takes 0, which a policy does not. */
function readLimit(value: unknown, path: string): number | false {
  const limit = orFalse(duration)(value, path);
  return limit === 0 ? Number.MIN_VALUE : limit;
}

/** The policy that ky's `timeout`, `totalTimeout` and retry limit stand for, where they differ from `inherited`. */
export function limitsOf(options: Options, path: string, inherited: Options = {}): Layer {
  const { timeout, totalTimeout } = options;
  const { limit } = retryOptionsOf(options);
  const layer: Layer = {};
  if (timeout !== undefined && timeout !== inherited.timeout)
    layer.timeout = readLimit(timeout, below(path, 'timeout'));
  if (totalTimeout !== undefined && totalTimeout !== inherited.totalTimeout) {
    layer.deadline = readLimit(totalTimeout, below(path, 'totalTimeout'));
  }
  if (limit !== undefined && limit !== retryOptionsOf(inherited).limit) {
    layer.maxAttempts = limitFrom(0)(limit, below(path, 'retry.limit')) + 1;
  }
  return layer;
}

/** The policy equivalent of `retry.methods`, `statusCodes` and `maxRetryAfter`. `KyTask` handles the rest. */
export function rulesOf({ methods, statusCodes, maxRetryAfter }: RetryOptions): Layer {
  const layer: Layer = {};
  if (methods) layer.retryOn = { methods: methods.map((method) => method.toUpperCase()) };
  if (statusCodes) layer.retryOn = { ...layer.retryOn, statuses: statusCodes };
  if (maxRetryAfter !== undefined) layer.retryAfter = { max: Math.min(maxRetryAfter, LONGEST) };
  return layer;
}

/** Reads the client's `ky` option into options for ky, and a layer of limits that apply to `client.fetch` too. */
export function readKyOptions(value: unknown, path: string): { options: Options; layer: Layer } {
  const options = record(value, path) as Options;
  checkIsFixed(options.headers, below(path, 'headers'));
  let merged;
  try {
    merged = defaultsOf(ky.create(options));
  } catch (error) {
    throw new ConfigError(path, Object(error).message);
  }
  return { options, layer: limitsOf(merged, path) };
}

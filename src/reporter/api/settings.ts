import { positiveDuration } from '../../backoff/duration.ts';
import { readBackoff } from '../../backoff/read-backoff.ts';
import type { Backoff } from '../../backoff/types.ts';
import { ConfigError, refuse } from '../../config/config-error.ts';
import {
  below,
  callable,
  countFrom,
  listOf,
  orFalse,
  shape,
  text,
  type Reader,
  type Shaped,
} from '../../config/readers.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import { readHeaders } from '../../http/request/default-headers.ts';
import { checkIsPath } from '../../http/routing/explain.ts';
import { pageUrl, parseUrl } from '../../http/request/url.ts';
import { systemClock, type Clock } from '../../policy/clock.ts';
import type { Logger } from '../../policy/events.ts';
import {
  clock,
  hook,
  LISTENER_METHODS,
  listeners,
  logger,
  readBackoffRules,
  readTelemetry,
} from '../../policy/common-fields.ts';
import type { ErrorMatcher } from '../../policy/options.ts';
import { errorMatcher, statusList } from '../../policy/retry-on.ts';
import type { BackoffRule, Policy, RatePolicy } from '../../policy/policy.ts';
import type { Telemetry } from '../../policy/telemetry.ts';
import { readSigningKeys } from '../support/hmac.ts';
import type { Limits } from '../queue/limits.ts';
import { DEFAULT_STALL_AFTER } from '../queue/queue-state.ts';
import { readClient, type Client } from './client.ts';
import type { DeliveryOptions, Instance, ReporterListener, StallNotice } from './types.ts';
import { neverFalling } from '../support/waiting.ts';

export const LIMIT_FIELDS = { reportBytes: countFrom(1), count: countFrom(1) };

/** A rate has no defaults, so it needs both members. */
const rate: Reader<RatePolicy> = (value, path) => {
  const { limit, per } = shape({ limit: countFrom(1), per: positiveDuration })(value, path);
  return { limit: countFrom(1)(limit, below(path, 'limit')), per: positiveDuration(per, below(path, 'per')) };
};

function sign(value: unknown, path: string): Uint8Array<ArrayBuffer>[] {
  // Checked here because `shape` quotes an invalid value in its error, and this value may be the secret itself.
  if (typeof value !== 'object') throw new ConfigError(path, 'expected an object with a secret');
  return readSigningKeys(shape({ secret: (secret) => secret })(value, path).secret, below(path, 'secret'));
}

export const DELIVERY_FIELDS = {
  url: (value: unknown, path: string) => text(value instanceof URL ? value.href : value, path),
  send: callable,
  client: readClient,
  headers: (value: unknown, path: string) => (typeof value === 'function' ? value : readHeaders(value, path)),
  backoff: readBackoff,
  backoffOn: orFalse(readBackoffRules),
  retryOn: shape({ statuses: statusList, exclude: listOf(errorMatcher) }),
  name: text,
  concurrency: countFrom(1),
  rate: orFalse(rate),
  timeout: orFalse(positiveDuration),
  lease: positiveDuration,
  accept: callable,
  sign: orFalse(sign),
  owner: (value: unknown, path: string) => (typeof value === 'function' ? value : text(value, path)),
  alert: hook,
  stalled: orFalse(shape({ after: positiveDuration, alert: hook })),
  logger,
  listeners: listeners([...LISTENER_METHODS, 'onDelivered']),
  telemetry: orFalse(readTelemetry),
  clock,
  random: callable,
};

/** Checked options, with the defaults filled in. */
export interface Settings extends Pick<DeliveryOptions<Instance>, 'headers' | 'accept' | 'owner' | 'alert'> {
  /** Exactly one of `url` and `send` is set. */
  url?: string;
  send?(given: unknown, context: { signal: AbortSignal }): unknown;
  client?: Client;
  /** The owner of the whole queue, or `undefined` if the `owner` option is a function of the instance. */
  queueOwner(): string | undefined;
  backoff: Backoff;
  backoffOn: readonly BackoffRule[];
  retryOn?: { statuses?: readonly number[]; exclude?: readonly ErrorMatcher[] };
  name: string;
  concurrency: number;
  rate?: RatePolicy | false;
  timeout?: number | false;
  lease: number;
  sign?: Uint8Array<ArrayBuffer>[] | false;
  limits: Required<Limits>;
  batch?: { size: number; wait: number; bytes: number };
  stalled: { after: number; alert?: ((notice: StallNotice) => unknown) | false };
  logger: Logger | false;
  listeners: readonly ReporterListener<Instance>[];
  telemetry?: Telemetry;
  clock: Clock;
  /** A time that never goes back, for measuring durations even when the system clock is set back. */
  steadyNow(): number;
  random: () => number;
  /** The flags with which the command line reaches the store. Unset if it cannot. */
  storeFlags?: string;
  /** How often a sender polls for other processes' reports. Set only under simulated time; see `isWatched`. */
  pollEvery?: number;
  /** Whether the store notifies the reporter of changes to the queue, so that an empty queue need not be polled. */
  isWatched?: boolean;
}

function absoluteUrl(client: Client | undefined, url: string): string {
  const resolved = client ? client.explain('POST', url).url : (parseUrl(url, pageUrl())?.href ?? url);
  if (!parseUrl(resolved)) checkIsPath(url);
  if (/^https?:/.test(resolved)) return resolved;
  throw new ConfigError('url', 'expected an http or https URL, or a client with a baseUrl');
}

type Given = Shaped<typeof DELIVERY_FIELDS> & { limits?: Limits };

function destinationOf(given: Given): Pick<Settings, 'url' | 'client'> {
  if (given.send) {
    const beside = (['url', 'headers', 'sign', 'client'] as const).find((option) => given[option]);
    if (beside) throw new ConfigError(beside, 'expected it or send, not both: send makes the request itself');
    if (!given.name) throw new ConfigError('name', 'expected one beside send, as there is no URL to name the queue');
    return {};
  }
  // Only a client creates spans for requests, so telemetry supplies one if the user gave none.
  const client = given.client ?? ((given.telemetry || undefined)?.createClient(given.clock) as Client | undefined);
  return {
    client,
    url: absoluteUrl(client, given.url ?? refuse('url', given.url, 'text, or a send function in its place')),
  };
}

export function resolveSettings(given: Given): Settings {
  const { client, url } = destinationOf(given);
  const clientPolicy = (): Policy | undefined => client?.explain('POST', url!).policy;
  const defaults = {
    backoff: readBackoff({ type: 'exponential', maxRetries: 20, jitter: 'equal' }, 'backoff'),
    name: redactUrl(url ?? ''),
    // The owner is looked up each time, since `configure` can change it.
    owner: () => clientPolicy()?.owner,
    alert: clientPolicy()?.alert,
    concurrency: 16,
    lease: 30_000,
    logger: console,
    listeners: [],
    clock: systemClock,
    random: () => Math.random(),
  };
  return {
    ...defaults,
    ...given,
    client,
    url,
    queueOwner: () => (typeof given.owner === 'function' ? undefined : (given.owner ?? clientPolicy()?.owner)),
    backoffOn: given.backoffOn || [],
    telemetry: given.telemetry || undefined,
    limits: { reportBytes: 2 ** 20, count: 5_000_000, bytes: 2 ** 32, ...given.limits },
    stalled:
      given.stalled === false ? { after: Number.MAX_SAFE_INTEGER } : { after: DEFAULT_STALL_AFTER, ...given.stalled },
    steadyNow: neverFalling(given.clock ?? systemClock),
  } as Settings;
}

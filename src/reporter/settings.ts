import { duration, positiveDuration } from '../backoff/duration.ts';
import { readBackoff } from '../backoff/read-backoff.ts';
import type { Backoff } from '../backoff/types.ts';
import { ConfigError } from '../config/config-error.ts';
import { callable, countFrom, listOf, matching, shape, text, type Shaped } from '../config/readers.ts';
import { redactUrl } from '../engine/observers/redact.ts';
import { createResilientClient, type ResilientClient } from '../http/client.ts';
import { readHeaders } from '../http/fields.ts';
import { systemClock, type Clock } from '../policy/clock.ts';
import type { Logger } from '../policy/events.ts';
import { clock, hook, LISTENER_METHODS, listeners, logger } from '../policy/fields.ts';
import type { DeliveryOptions, Instance, ReporterListener } from './types.ts';
import type { Limits } from './limits.ts';

export const LIMIT_FIELDS = { reportBytes: countFrom(1), count: countFrom(1) };

export const DELIVERY_FIELDS = {
  url: (value: unknown, path: string) => text(value instanceof URL ? value.href : value, path),
  client: matching<ResilientClient>((value) => Object(value).explain, 'a client from createResilientClient'),
  headers: (value: unknown, path: string) => (typeof value === 'function' ? value : readHeaders(value, path)),
  backoff: readBackoff,
  name: text,
  concurrency: countFrom(1),
  lease: positiveDuration,
  accept: callable,
  owner: (value: unknown, path: string) => (typeof value === 'function' ? value : text(value, path)),
  alert: hook,
  logger,
  listeners: listeners([...LISTENER_METHODS, 'onDelivered']),
  clock,
  random: callable,
};

/** Checked options, with the defaults filled in. */
export interface Settings extends Pick<DeliveryOptions<Instance>, 'headers' | 'accept' | 'owner' | 'alert'> {
  url: string;
  client: ResilientClient;
  backoff: Backoff;
  name: string;
  concurrency: number;
  lease: number;
  limits: Required<Limits>;
  batch?: { size: number; wait: number };
  logger: Logger | false;
  listeners: readonly ReporterListener<Instance>[];
  clock: Clock;
  random: () => number;
}

function absoluteUrl(client: ResilientClient, url: string): string {
  const resolved = client.explain('POST', url).url;
  if (/^https?:/.test(resolved)) return resolved;
  throw new ConfigError('url', 'expected an http or https URL, or a client with a baseUrl');
}

export function resolveSettings(given: Shaped<typeof DELIVERY_FIELDS> & { limits?: Limits }): Settings {
  const client = given.client ?? createResilientClient({ clock: given.clock });
  const url = absoluteUrl(client, text(given.url, 'url'));
  const defaults = {
    backoff: readBackoff({ type: 'exponential', maxRetries: 20, jitter: 'equal' }, 'backoff'),
    name: redactUrl(url),
    concurrency: 16,
    lease: 30_000,
    logger: console,
    listeners: [],
    clock: systemClock,
    random: Math.random,
  };
  const limits = { reportBytes: 2 ** 20, count: 5_000_000, bytes: 2 ** 32, ...given.limits };
  return { ...defaults, ...given, client, url, limits } as Settings;
}

export const readTimeout = (options: unknown = {}): number | undefined =>
  shape({ timeout: duration })(options, '').timeout;

export const readKeys = (keys: unknown): string[] => [...new Set(listOf(text)(keys, 'keys'))];

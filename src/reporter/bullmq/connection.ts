import type { ConnectionOptions } from 'bullmq';
import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { ConfigError } from '../../config/config-error.ts';
import { isObject } from '../../config/readers.ts';
import { parseUrl } from '../../http/request/url.ts';
import { shellVariable, shellWord } from '../support/shell-word.ts';

export const DEFAULT_PREFIX = 'resilient-client';
const HANDSHAKE_TIMEOUT = 3000;

type Options = RedisOptions & { url?: string };

const isClient = (connection: object): boolean => 'connect' in connection;
const optionsOf = (connection: object): Options =>
  (isClient(connection) ? Object(connection).options : connection) ?? {};

/** Checks a Redis URL without quoting it in errors. An unescaped /, ? or # in a password would end the host early. */
function checkUrl(text: string, path: string): void {
  const url = /^rediss?:\/\//.test(text) ? parseUrl(text) : undefined;
  const isWhole = url && /^\/?\d*$/.test(url.pathname) && !url.hash && !/^[^=]*@/.test(url.search);
  if (!isWhole || /%(?![\da-f]{2})/i.test(url.username + url.password)) {
    throw new ConfigError(path, 'expected a redis:// URL, with the password passed through encodeURIComponent');
  }
}

export function readConnection(value: unknown, path: string): ConnectionOptions {
  const connection = typeof value === 'string' && /^rediss?:\/\//.test(value) ? { url: value } : value;
  if (!isObject(connection)) throw new ConfigError(path, 'expected a redis:// URL, ioredis options or a client');
  const { url, keyPrefix, ...rest } = optionsOf(connection);
  if (url && !isClient(connection)) checkUrl(url, path);
  if (keyPrefix || Object(rest).redisOptions?.keyPrefix || /[?&]keyPrefix=/.test(url ?? '')) {
    throw new ConfigError(
      `${path}.keyPrefix`,
      "BullMQ's scripts do not see it, expected the reporter's prefix option instead",
    );
  }
  return connection;
}

/** Early releases of ioredis 5 have no named exports for an ES module. */
async function loadIoredis(): Promise<{ Redis: typeof Redis; Cluster: typeof Cluster }> {
  const main = Object((await import('ioredis')).default);
  return { Redis: main.default ?? main, Cluster: main.Cluster };
}

/** How to reach a queue's keys. */
export interface Place {
  connection: ConnectionOptions;
  prefix: string;
  /** BullMQ's version check uses INFO, which an ACL may deny. */
  skipVersionCheck: boolean;
}

const serverName = (host = ''): object => (/^[\d.]*$|:/.test(host) ? {} : { servername: host });

/** The Redis connection that the user gave. The server may turn out to be one node of a cluster. */
export class RedisLink {
  #given: ConnectionOptions;
  #prefix: string;
  #finding?: Promise<Place>;
  #cluster?: Cluster;
  #deniesInfo = false;
  #closed = false;

  constructor(connection: ConnectionOptions, prefix: string) {
    this.#given = connection;
    this.#prefix = prefix;
  }

  /** The server's URL without credentials, or nothing if a URL cannot describe the connection. */
  get address(): string | undefined {
    const { url, host = '127.0.0.1', port = 6379, db, path, tls, sentinels } = optionsOf(this.#given);
    const parsed = url && parseUrl(url);
    if (parsed) return `${parsed.protocol}//${parsed.host}${parsed.pathname}`;
    if (sentinels || Object(this.#given).isCluster) return undefined;
    return path ?? `redis${tls ? 's' : ''}://${host.includes(':') ? `[${host}]` : host}:${port}${db ? `/${db}` : ''}`;
  }

  get flags(): string {
    const prefix = this.#prefix === DEFAULT_PREFIX ? '' : ` --prefix ${shellWord(this.#prefix)}`;
    return `--redis ${this.address ? shellWord(this.address) : shellVariable('REDIS_URL')}${prefix}`;
  }

  place(): Promise<Place> {
    this.#finding ??= this.#find().catch((error: unknown) => {
      this.#finding = undefined;
      throw error;
    });
    return this.#finding;
  }

  async #find(): Promise<Place> {
    const connection = isClient(this.#given) ? this.#given : ((await this.#clusterBehind()) ?? this.#given);
    // In a cluster, a script may touch only one slot. A hash tag (braces) in the prefix puts all keys in one.
    const needsTag = Object(connection).isCluster && !/\{.+\}/.test(this.#prefix);
    const prefix = needsTag ? `{${this.#prefix}}` : this.#prefix;
    const skipVersionCheck = this.#deniesInfo || !!Object(this.#given).skipVersionCheck;
    return { connection: connection as ConnectionOptions, prefix, skipVersionCheck };
  }

  /** Connects without retrying, so that a wrong address or password surfaces as the original error. */
  async #connectOnce(): Promise<Redis> {
    const { Redis } = await loadIoredis();
    const { url, ...rest } = this.#given as Options;
    const once = { lazyConnect: true, retryStrategy: () => null, sentinelRetryStrategy: () => null };
    const options = {
      connectTimeout: HANDSHAKE_TIMEOUT,
      commandTimeout: HANDSHAKE_TIMEOUT,
      ...rest,
      ...once,
    } as object;
    const client = url ? new Redis(url, options) : new Redis(options);
    let firstError: unknown;
    client.on('error', (error) => (firstError ??= error));
    try {
      await client.connect();
      return client;
    } catch (error) {
      client.disconnect();
      throw firstError ?? error;
    }
  }

  async #clusterBehind(): Promise<Cluster | undefined> {
    const client = await this.#connectOnce();
    // If an ACL denies INFO, fall back on CLUSTER SLOTS, which succeeds only on a node of a cluster.
    const askForSlots = (): Promise<boolean> => {
      this.#deniesInfo = true;
      return client.cluster('SLOTS').then(
        () => true,
        () => false,
      );
    };
    const isCluster = await client
      .info('cluster')
      .then((info) => info.includes('cluster_enabled:1'), askForSlots)
      .finally(() => client.disconnect());
    if (!isCluster || this.#closed) return undefined;
    const { Cluster } = await loadIoredis();
    const { host, port, username, password, tls } = client.options;
    this.#cluster = new Cluster([{ host, port }], {
      // A certificate names the host, and not the address that ioredis would look up or that a node announces.
      dnsLookup: (address, callback) => callback(null, address),
      redisOptions: {
        username,
        password,
        tls: tls && { ...serverName(host), ...Object(tls) },
        maxRetriesPerRequest: null,
      },
    });
    // The queues report the cluster's errors themselves.
    return this.#cluster.on('error', () => {});
  }

  /** The names of the queues in this Redis. Works only if the connection was given as options, not as a client. */
  async queueNames(): Promise<string[]> {
    const { prefix } = await this.place();
    const single = this.#cluster ? undefined : await this.#connectOnce();
    const names = new Set<string>();
    try {
      await this.#cluster?.ping();
      for (const node of this.#cluster?.nodes('master') ?? [single!]) {
        const match = `${prefix.replace(/[*?[\]\\]/g, '\\$&')}:*:meta`;
        for await (const keys of node.scanStream({ match, count: 10_000 }) as AsyncIterable<string[]>) {
          const queues = keys.map((key) => key.slice(prefix.length + 1, -':meta'.length));
          for (const queue of queues) if (!/[#:]/.test(queue)) names.add(decodeURIComponent(queue));
        }
      }
    } finally {
      single?.disconnect();
    }
    return [...names].sort();
  }

  /** Reconnects the user's client, or a cluster's nodes. Queues and workers replace their own connections. */
  reconnect(): void {
    const client = this.#given as Partial<Redis>;
    if (isClient(client) && client.status === 'ready') client.disconnect?.(true);
    for (const node of this.#cluster?.nodes() ?? []) node.disconnect();
  }

  close(): void {
    this.#closed = true;
    this.#cluster?.disconnect();
  }
}

export const isReadOnly = (error: unknown): boolean => /\bREADONLY |master -> replica/.test(Object(error).message);

/** Adds defaults to connection options. A client is taken as it is. */
export function connectionWith(connection: ConnectionOptions, extra?: object): ConnectionOptions {
  if (isClient(connection)) return connection;
  // BullMQ's own strategy would wait up to 20 s before it notices that Redis is back.
  const retryStrategy = (tries: number): number => Math.min(tries * 100, 1000);
  return { retryStrategy, reconnectOnError: isReadOnly, ...connection, ...extra };
}

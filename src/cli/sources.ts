import { systemClock } from '../policy/clock.ts';
import type { Admin } from '../reporter/admin.ts';
import { administer } from '../reporter/embedded/admin.ts';
import { UsageError } from './terminal.ts';

/** A store that exists, with the names of its queues. */
export interface Source {
  names: string[];
  open(name: string): Promise<Admin & { close(): unknown }>;
}

export async function sqliteSource(path?: string): Promise<Source> {
  // Loaded late, as Node 22 prints a warning on importing node:sqlite.
  const { DEFAULT_PATH, sqliteQueues, sqliteStore } = await import('../reporter/stores/sqlite/index.ts');
  return {
    names: await sqliteQueues(path ?? DEFAULT_PATH),
    async open(name) {
      const outbox = await sqliteStore(path).open(name);
      return { ...administer(async () => outbox, systemClock), close: () => outbox.close() };
    },
  };
}

export async function redisSource(url: string, given?: string): Promise<Source> {
  if (!/^rediss?:\/\//.test(url)) throw new UsageError('--redis takes a redis:// or rediss:// URL');
  const [{ Redis }, { DEFAULT_PREFIX, RedisQueue }, { administerRedis }] = await Promise.all([
    import('ioredis'),
    import('../reporter/bullmq/redis-queue.ts'),
    import('../reporter/bullmq/admin.ts'),
  ]).catch((cause: unknown) => {
    throw new Error('--redis needs two more packages: npm install bullmq@6 ioredis', { cause });
  });
  const prefix = given ?? DEFAULT_PREFIX;

  const names = new Set<string>();
  const client = new Redis(url, {
    lazyConnect: true,
    retryStrategy: () => null,
    connectTimeout: 4000,
    commandTimeout: 4000,
  });
  let firstError: unknown;
  client.on('error', (error) => (firstError ??= error));
  try {
    await client.connect();
    const match = `${prefix.replace(/[*?[\]\\]/g, '\\$&')}:*:meta`;
    for await (const keys of client.scanStream({ match, count: 10_000 }) as AsyncIterable<string[]>) {
      const queues = keys.map((key) => key.slice(prefix.length + 1, -':meta'.length));
      for (const queue of queues) if (!/[#:]/.test(queue)) names.add(decodeURIComponent(queue));
    }
  } catch (error) {
    throw new Error(`Redis cannot be used: ${Object(firstError ?? error).message}`);
  } finally {
    client.disconnect();
  }
  return {
    names: [...names].sort(),
    async open(name) {
      const redis = new RedisQueue({ connection: { url }, prefix, name });
      return { ...administerRedis(redis), close: () => redis.close() };
    },
  };
}

import { formatDuration } from '../backoff/duration.ts';
import { suggest } from '../config/spelling.ts';
import type { Admin } from '../reporter/admin.ts';
import { redisSource, sqliteSource } from './sources.ts';
import { print, printTable, shown, UsageError } from './terminal.ts';

interface Options {
  path?: string;
  redis?: string;
  prefix?: string;
  name?: string;
  json?: boolean;
  all?: boolean;
}

type Queues = AsyncIterable<[name: string, admin: Admin]>;
type Action = (queues: Queues, keys: string[], options: Options) => Promise<void>;

async function* openQueues({ path, redis, prefix, name }: Options): Queues {
  const source = await (redis === undefined ? sqliteSource(path) : redisSource(redis, prefix));
  if (name !== undefined && !source.names.includes(name)) {
    throw new Error(
      `there is no queue "${name}"${source.names.length ? `, expected ${suggest(name, source.names)}` : ''}`,
    );
  }
  for (const queue of name === undefined ? source.names : [name]) {
    const admin = await source.open(queue);
    try {
      yield [queue, admin];
    } finally {
      await admin.close();
    }
  }
}

const status: Action = async (queues, _, { json }) => {
  const rows = [];
  for await (const [name, admin] of queues) rows.push({ name, ...(await admin.stats()) });
  if (json) return print(JSON.stringify(rows));
  const cells = rows.map(({ name, pending, dead, oldestAge }) => [
    name,
    pending,
    dead,
    pending ? formatDuration(oldestAge - (oldestAge % 1000)) : '-',
  ]);
  await printTable([['queue', 'pending', 'dead', 'oldest'], ...cells]);
};

/** Prints as it reads, since there may be more than memory holds. */
const dead: Action = async (queues, _, { json }) => {
  let count = 0;
  for await (const [name, admin] of queues) {
    for await (const letter of admin.deadLetters()) {
      const { key, instance, attempts, reason, status: code, error, owner, diedAt } = letter;
      const facts = [
        key,
        `id ${instance.id}`,
        new Date(diedAt).toISOString(),
        `owner ${owner ?? '-'}`,
        `attempts ${attempts}`,
        reason,
      ];
      const line = [...facts, error ?? `HTTP ${code}`, `queue ${name}`].map(shown).join('  ');
      await print(json ? `${count ? ',' : '['}${JSON.stringify({ queue: name, ...letter })}` : line);
      count++;
    }
  }
  if (json) await print(count ? ']' : '[]');
  else if (!count) await print('No dead letters.');
};

async function everyKey(admin: Admin): Promise<string[]> {
  const keys = [];
  for await (const { key } of admin.deadLetters()) keys.push(key);
  return keys;
}

const change =
  (done: string, apply: (admin: Admin, keys?: string[]) => Promise<number>): Action =>
  async (queues, keys, { json }) => {
    let count = 0;
    for await (const [, admin] of queues) count += await apply(admin, keys.length ? keys : undefined);
    await print(json ? JSON.stringify({ [done]: count }) : `${count} ${done}.`);
    if (count < keys.length) throw new Error(`no dead letter has ${keys.length - count} of the ${keys.length} keys`);
  };

const ACTIONS: Record<string, Action> = {
  status,
  dead,
  redrive: change('redriven', (admin, keys) => admin.redrive(keys)),
  discard: change('discarded', async (admin, keys) => admin.discard(keys ?? (await everyKey(admin)))),
};

export async function outbox([action = '', ...keys]: string[], options: Options): Promise<void> {
  if (!Object.hasOwn(ACTIONS, action))
    throw new UsageError(`outbox: got "${action}", expected ${suggest(action, Object.keys(ACTIONS))}`);
  if (options.path !== undefined && options.redis !== undefined)
    throw new UsageError('give --path or --redis, not both');
  if (options.prefix !== undefined && options.redis === undefined) throw new UsageError('--prefix goes with --redis');
  if (keys.length && (action === 'status' || action === 'dead')) throw new UsageError(`outbox ${action} takes no keys`);
  if (keys.length && options.all) throw new UsageError('give keys or --all, not both');
  if (action === 'discard' && !keys.length && !options.all) throw new UsageError('outbox discard needs keys, or --all');
  await ACTIONS[action]!(openQueues(options), [...new Set(keys)], options);
}

import { formatDuration } from '../backoff/duration.ts';
import { suggest } from '../config/spelling.ts';
import { healthOf, readSelection, type Admin, type Selection } from '../reporter/queue/admin.ts';
import { DEFAULT_SCHEMA, grantsSql, readSchemaName, schemaSql } from '../reporter/stores/postgres/schema.ts';
import { postgresSource, redisSource, sqliteSource, type Source } from './sources.ts';
import { print, printAll, printTable, shown, shownAsJson, showProgress, UsageError } from './terminal.ts';

interface Options {
  path?: string;
  redis?: string;
  prefix?: string;
  postgres?: string;
  schema?: string;
  name?: string;
  json?: boolean;
  all?: boolean;
  check?: boolean;
  since?: string;
  status?: string;
  reason?: string;
}

type Queues = AsyncIterable<[name: string, admin: Admin]>;
type Action = (queues: Queues, keys: string[], options: Options) => Promise<void>;

function openSource({ path, redis, prefix, postgres, schema }: Options, onlyLooks: boolean): Promise<Source> {
  if (postgres !== undefined) return postgresSource(postgres, schema);
  return redis === undefined ? sqliteSource(path, onlyLooks) : redisSource(redis, prefix);
}

async function* openQueues(options: Options, onlyLooks: boolean): Queues {
  const { name } = options;
  const source = await openSource(options, onlyLooks);
  try {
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
  } finally {
    await source.close?.();
  }
}

const status: Action = async (queues, _, { json, check }) => {
  const rows = [];
  for await (const [name, admin] of queues) rows.push({ name, ...(await healthOf(admin)) });
  const cells = rows.map(({ name, pending, dead, oldestAge, state, cause, lastError, throttledUntil }) => [
    name,
    pending,
    dead,
    pending ? formatDuration(oldestAge - (oldestAge % 1000)) : '-',
    throttledUntil ? `${state}, throttled until ${timeOf(throttledUntil)}` : state,
    cause ?? lastError ?? '-',
  ]);
  await (json
    ? print(shownAsJson(rows))
    : printTable([['queue', 'pending', 'dead', 'oldest', 'state', 'last error'], ...cells]));
  const stalled = rows.filter(({ state }) => state === 'stalled');
  if (check && stalled.length) throw new Error(`stalled: ${stalled.map(({ name }) => name).join(', ')}`);
};

/** Prints as it reads, since there may be more than memory holds. */
const list =
  <T extends object>(read: (admin: Admin) => AsyncIterable<T>, factsOf: (item: T) => unknown[], none: string): Action =>
  async (queues, _, { json }) => {
    async function* lines(): AsyncGenerator<string> {
      let separator = '[';
      for await (const [queue, admin] of queues) {
        for await (const item of read(admin)) {
          yield json
            ? separator + shownAsJson({ queue, ...item })
            : [...factsOf(item), `queue ${queue}`].map(shown).join('  ');
          separator = ',';
        }
      }
    }
    const count = await printAll(lines());
    if (json) await print(count ? ']' : '[]');
    else if (!count) await print(none);
  };

const timeOf = (time: number): string => new Date(Math.min(time, 8.64e15)).toISOString();
const causeOf = ({ status: code, error }: { status?: number; error?: string }): string =>
  error ?? (code ? `HTTP ${code}` : '-');

const pending = list(
  (admin) => admin.pending(),
  (report) => [
    report.key,
    `id ${report.instance.id}`,
    `next ${timeOf(report.nextTryAt)}`,
    `attempts ${report.attempts}`,
    causeOf(report),
  ],
  'No pending reports.',
);

const dead = list(
  (admin) => admin.deadLetters(),
  (letter) => [
    letter.key,
    `id ${letter.instance.id}`,
    timeOf(letter.diedAt),
    `owner ${letter.owner ?? '-'}`,
    `attempts ${letter.attempts}`,
    letter.reason,
    causeOf(letter),
  ],
  'No dead letters.',
);

const change =
  (
    done: string,
    what: string,
    apply: (admin: Admin, selection: Selection, onProgress: (count: number) => void) => Promise<number>,
  ): Action =>
  async (queues, keys, { json, since, status: code, reason }) => {
    const selection = keys.length ? keys : readSelection({ since, status: code?.split(','), reason }, Date.now());
    const progress = showProgress(done);
    let count = 0;
    try {
      for await (const [, admin] of queues)
        count += await apply(admin, selection, (more) => progress.update(count + more));
    } finally {
      progress.end();
    }
    await print(json ? JSON.stringify({ [done]: count }) : `${count} ${done}.`);
    if (count < keys.length) throw new Error(`no ${what} has ${keys.length - count} of the ${keys.length} keys`);
  };

const setPaused =
  (paused: boolean): Action =>
  async (queues, _, { json }) => {
    const done = paused ? 'paused' : 'resumed';
    const names = [];
    for await (const [name, admin] of queues) {
      await admin.changeState({ paused, now: admin.now() });
      names.push(name);
      if (!json) await print(`${shown(name)} ${done}, with ${(await admin.status()).pending} pending.`);
    }
    if (json) await print(shownAsJson({ [done]: names }));
    else if (!names.length) await print('No queues.');
  };

const ACTIONS: Record<string, Action> = {
  schema: (_, __, { schema = DEFAULT_SCHEMA }) =>
    print(schemaSql(readSchemaName(schema, '--schema')) + grantsSql(schema)),
  status,
  pending,
  dead,
  pause: setPaused(true),
  resume: setPaused(false),
  skip: change('skipped', 'waiting report', (admin, keys) => admin.skip(keys as string[])),
  redrive: change('redriven', 'dead letter', (admin, ...args) => admin.redrive(...args)),
  discard: change('discarded', 'dead letter', (admin, ...args) => admin.discard(...args)),
};

function checkUsage(action: string, keys: string[], options: Options): void {
  const filtered = (options.since ?? options.status ?? options.reason) !== undefined;
  const problems: [unknown, string][] = [
    [!Object.hasOwn(ACTIONS, action), `outbox: got "${action}", expected ${suggest(action, Object.keys(ACTIONS))}`],
    [options.path !== undefined && options.redis !== undefined, 'give --path or --redis, not both'],
    [
      options.postgres !== undefined && (options.path ?? options.redis) !== undefined,
      'give --postgres without --path or --redis',
    ],
    [
      options.schema !== undefined && options.postgres === undefined && action !== 'schema',
      '--schema goes with --postgres',
    ],
    [options.prefix !== undefined && options.redis === undefined, '--prefix goes with --redis'],
    [options.check && action !== 'status', '--check goes with outbox status'],
    [filtered && action !== 'redrive', '--since, --status and --reason go with outbox redrive'],
    [keys.length && !['skip', 'redrive', 'discard'].includes(action), `outbox ${action} takes no keys`],
    [keys.length && options.all, 'give keys or --all, not both'],
    [keys.length && filtered, 'give keys or a filter, not both'],
    [action === 'discard' && !keys.length && !options.all, 'outbox discard needs keys, or --all'],
    [action === 'skip' && !keys.length, 'outbox skip needs keys'],
  ];
  const found = problems.find(([applies]) => applies);
  if (found) throw new UsageError(found[1]);
}

export async function outbox([action = '', ...keys]: string[], options: Options): Promise<void> {
  checkUsage(action, keys, options);
  await ACTIONS[action]!(
    openQueues(options, ['status', 'pending', 'dead'].includes(action)),
    [...new Set(keys)],
    options,
  );
}

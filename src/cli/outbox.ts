import { formatDuration } from '../backoff/duration.ts';
import { suggest } from '../config/spelling.ts';
import { healthOf, supersededText, type Admin } from '../reporter/api/admin.ts';
import { readFilter, type Filter } from '../reporter/api/filter.ts';
import { DEFAULT_SCHEMA, grantsSql, readSchemaName, schemaSql } from '../reporter/stores/postgres/schema.ts';
import { postgresSource, redisSource, sqliteSource, type Source } from './sources.ts';
import {
  FLAG,
  print,
  printAll,
  printTable,
  shown,
  shownAsJson,
  showProgress,
  TEXT,
  UsageError,
  type Arguments,
} from './terminal.ts';

const STORE_FLAGS = { path: TEXT, redis: TEXT, prefix: TEXT, postgres: TEXT, schema: TEXT, name: TEXT };
const FILTER_FLAGS = { id: TEXT, since: TEXT, status: TEXT, reason: TEXT, superseded: FLAG, 'skip-superseded': FLAG };
export const OUTBOX_FLAGS = { ...STORE_FLAGS, ...FILTER_FLAGS, json: FLAG, all: FLAG, check: FLAG };

type Options = {
  [Name in keyof typeof OUTBOX_FLAGS]?: (typeof OUTBOX_FLAGS)[Name] extends typeof FLAG ? boolean : string;
};

type Queues = AsyncIterable<[name: string, admin: Admin]>;
type Action = (queues: Queues, keys: string[], options: Options) => Promise<void>;

function openSource({ path, redis, prefix, postgres, schema }: Options, onlyReads: boolean): Promise<Source> {
  if (postgres !== undefined) return postgresSource(postgres, schema);
  return redis === undefined ? sqliteSource(path, onlyReads) : redisSource(redis, prefix);
}

async function* openQueues(options: Options, onlyReads: boolean): Queues {
  const { name } = options;
  const source = await openSource(options, onlyReads);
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

/** `--id 4711` matches both the string "4711" and the number 4711. The ids are returned as JSON. */
const idsOf = (id?: string): string[] | undefined =>
  id === undefined ? undefined : [JSON.stringify(id), ...(JSON.stringify(Number(id)) === id ? [id] : [])];

function filterOf(keys: string[], { id, since, status, reason, superseded, ...options }: Options): Filter {
  const given = {
    since,
    status: status?.split(','),
    reason,
    superseded: options['skip-superseded'] ? false : superseded,
  };
  return { ...readFilter(given, Date.now()), ids: idsOf(id), keys: keys.length ? keys : undefined };
}

const status: Action = async (queues, _, { json, check }) => {
  const rows = [];
  for await (const [name, admin] of queues) rows.push({ name, ...(await healthOf(admin)) });
  const cells = rows.map(({ name, pending, dead, unresolved, oldestAge, state, cause, lastError, throttledUntil }) => [
    name,
    pending,
    dead,
    unresolved,
    pending ? formatDuration(oldestAge - (oldestAge % 1000)) : '-',
    throttledUntil ? `${state}, throttled until ${timeOf(throttledUntil)}` : state,
    cause ?? lastError ?? '-',
  ]);
  await (json
    ? print(shownAsJson(rows))
    : printTable([['queue', 'pending', 'dead', 'unresolved', 'oldest', 'state', 'last error'], ...cells]));
  const stalled = rows.filter(({ state }) => state === 'stalled');
  if (check && stalled.length) throw new Error(`stalled: ${stalled.map(({ name }) => name).join(', ')}`);
};

/** Makes a listing action. It prints while it reads, since the list may not fit in memory. */
const list =
  <T extends object>(
    read: (admin: Admin, filter: Filter) => AsyncIterable<T>,
    factsOf: (item: T) => unknown[],
    none: string,
  ): Action =>
  async (queues, _, options) => {
    const { json } = options;
    const filter = filterOf([], options);
    async function* lines(): AsyncGenerator<string> {
      let separator = '[';
      for await (const [queue, admin] of queues) {
        for await (const item of read(admin, filter)) {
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
  (admin, { ids }) => admin.pending(ids),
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
  (admin, filter) => admin.deadLetters(filter),
  (letter) => [
    letter.key,
    `id ${letter.instance.id}`,
    timeOf(letter.diedAt),
    `owner ${letter.owner ?? '-'}`,
    `attempts ${letter.attempts}`,
    letter.reason,
    causeOf(letter),
    ...(letter.superseded ? ['superseded'] : []),
  ],
  'No dead letters.',
);

type OnProgress = (count: number) => void;
type Change = (admin: Admin, onProgress: OnProgress) => Promise<number>;
type ChangeByKeys = (admin: Admin, filter: Filter, onProgress: OnProgress) => Promise<number>;

/** Changes each queue, and gives the number of reports that were changed. */
async function changeAll(queues: Queues, done: string, change: Change): Promise<number> {
  const progress = showProgress(done);
  let count = 0;
  try {
    for await (const [, admin] of queues) count += await change(admin, (more) => progress.update(count + more));
    return count;
  } finally {
    progress.end();
  }
}

function checkFound(keys: string[], found: number, what: string): void {
  if (keys.length > found) throw new Error(`no ${what} has ${keys.length - found} of the ${keys.length} keys`);
}

const byKeys =
  (done: string, what: string, change: ChangeByKeys): Action =>
  async (queues, keys, options) => {
    const filter = filterOf(keys, options);
    const count = await changeAll(queues, done, (admin, onProgress) => change(admin, filter, onProgress));
    await print(options.json ? JSON.stringify({ [done]: count }) : `${count} ${done}.`);
    checkFound(keys, count, what);
  };

const redrive: Action = async (queues, keys, options) => {
  const filter = filterOf(keys, options);
  let [leftAlone, overwriting] = [0, 0];
  const redriven = await changeAll(queues, 'redriven', async (admin, onProgress) => {
    const { count, superseded, skipsSuperseded } = await admin.redrive(filter, onProgress);
    if (skipsSuperseded) leftAlone += superseded;
    else overwriting += superseded;
    return count;
  });
  const note = leftAlone ? ` ${supersededText({ superseded: leftAlone, skipsSuperseded: true })}.` : '';
  const superseded = leftAlone || (filter.superseded === false ? 0 : undefined);
  await print(options.json ? JSON.stringify({ redriven, superseded }) : `${redriven} redriven.${note}`);
  const risk = supersededText({ superseded: overwriting, skipsSuperseded: false });
  if (overwriting) console.error(`resilient-client: ${risk}. --skip-superseded leaves those alone`);
  checkFound(keys, redriven + leftAlone, 'dead letter');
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
  skip: byKeys('skipped', 'waiting report', (admin, { keys }) => admin.skip(keys!)),
  cancel: byKeys('cancelled', 'waiting report', (admin, { keys }) => admin.cancel(keys!)),
  redrive,
  discard: byKeys('discarded', 'dead letter', (admin, filter, onProgress) => admin.discard(filter, onProgress)),
};

function checkUsage(action: string, keys: string[], options: Options): void {
  const filtered = (options.since ?? options.status ?? options.reason ?? options.superseded) !== undefined;
  const skipsSuperseded = options['skip-superseded'];
  const hasId = options.id !== undefined;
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
    [
      (filtered || skipsSuperseded) && !['dead', 'redrive', 'discard'].includes(action),
      '--since, --status, --reason, --superseded and --skip-superseded go with outbox redrive, dead or discard',
    ],
    [
      hasId && !['pending', 'dead', 'redrive', 'discard'].includes(action),
      '--id goes with outbox pending, dead, redrive or discard',
    ],
    [options.superseded && skipsSuperseded, 'give --superseded or --skip-superseded, not both'],
    [keys.length && !['skip', 'cancel', 'redrive', 'discard'].includes(action), `outbox ${action} takes no keys`],
    [keys.length && options.all, 'give keys or --all, not both'],
    [
      keys.length && (filtered || hasId || (skipsSuperseded && action === 'discard')),
      'give keys or a filter, not both',
    ],
    [
      action === 'discard' && !(keys.length || options.all || filtered || hasId || skipsSuperseded),
      'outbox discard needs keys, a filter, or --all',
    ],
    [['skip', 'cancel'].includes(action) && !keys.length, `outbox ${action} needs keys`],
  ];
  const found = problems.find(([applies]) => applies);
  if (found) throw new UsageError(found[1]);
}

export async function outbox({ positionals: [action = '', ...keys], values }: Arguments<Options>): Promise<void> {
  checkUsage(action, keys, values);
  const onlyReads = ['status', 'pending', 'dead'].includes(action);
  await ACTIONS[action]!(openQueues(values, onlyReads), [...new Set(keys)], values);
}

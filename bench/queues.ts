import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { postgresStore } from 'resilient-client/postgres';
import { createReporter } from 'resilient-client/reporter';
import { startPostgres } from '../tools/local-postgres/server.ts';
import { inParallel, median, row, timed } from './rounds.ts';

const IDLE_SECONDS = 10;
const isPostgres = (place: string): boolean => place.startsWith('postgres');
const storeAt = (place: string, schema: string) =>
  isPostgres(place) ? { store: postgresStore({ connection: place, schema }) } : { path: join(place, `${schema}.db`) };

const cpuTime = (): number => (process.cpuUsage().user + process.cpuUsage().system) / 1000;

/** Opens existing queues and leaves them idle. Run it in its own process, since it measures the process's memory. */
async function measureQueues(place: string, count: number): Promise<string[]> {
  const options = { send() {}, alert() {}, ...storeAt(place, `queues_${count}`) };
  const open = () =>
    Array.from({ length: count }, (_, index) => createReporter({ ...options, name: `tenant-${index}` }));
  const [memory, cpu] = [process.memoryUsage().rss, cpuTime()];
  const ms = await timed(() => Promise.all(open().map((reporter) => reporter.stats())));
  await sleep(1000);
  const opening = [ms, cpuTime() - cpu, (process.memoryUsage().rss - memory) / 1e6].map((value) => value.toFixed(0));
  await sleep(6000);
  let queries = 0;
  const { query } = pg.Client.prototype;
  pg.Client.prototype.query = function (this: pg.Client, ...args: unknown[]) {
    queries++;
    return query.apply(this, args as never);
  } as never;
  const idleFrom = cpuTime();
  await sleep(IDLE_SECONDS * 1000);
  const idleShare = `${((cpuTime() - idleFrom) / IDLE_SECONDS / 10).toFixed(1)}%`;
  return [...opening, idleShare, isPostgres(place) ? (queries / IDLE_SECONDS).toFixed(1) : '-'];
}

async function onBothStores(work: (name: string, place: string) => Promise<void>): Promise<void> {
  const [folder, database] = [mkdtempSync(join(tmpdir(), 'resilient-client-')), await startPostgres()];
  try {
    await work('SQLite', folder);
    await work('Postgres', database.url);
  } finally {
    rmSync(folder, { recursive: true });
    await database.stop();
  }
}

export function queues(): Promise<void> {
  console.log('Opening many queues in one store, and leaving them idle');
  row('', 'open ms', 'open CPU ms', 'memory MB', 'idle CPU', 'idle queries/s');
  return onBothStores(async (name, place) => {
    for (const count of isPostgres(place) ? [1, 200] : [100, 1000]) {
      const options = { send() {}, worker: false, ...storeAt(place, `queues_${count}`) };
      const made = Array.from({ length: count }, (_, index) => createReporter({ ...options, name: `tenant-${index}` }));
      await Promise.all(made.map((reporter) => reporter.stats()));
      await Promise.all(made.map((reporter) => reporter.close()));
      const output = execFileSync(process.execPath, [import.meta.filename, place, `${count}`], { encoding: 'utf8' });
      row(`${name}, ${count}`, ...(JSON.parse(output) as string[]));
    }
  });
}

/** On Postgres the search is timed twice: while the reports are arrivals, and after they have entered the queue. */
export function finding(): Promise<void> {
  const count = 1_000_000;
  console.log('Finding one id among 1,000,000 pending reports, in ms');
  return onBothStores(async (name, place) => {
    const reporter = createReporter({ name: 'runs', send() {}, worker: false, ...storeAt(place, 'finding') });
    async function find(when: string): Promise<void> {
      let found = 0;
      const ms = await timed(async () => {
        for await (const _ of reporter.pending({ id: 4711 })) found++;
      });
      if (found !== 1) throw new Error(`${found} reports were found`);
      row(name + when, ms.toFixed(0));
    }
    if (isPostgres(place)) {
      const pool = new pg.Pool({ connectionString: place });
      await reporter.report({ id: 4711 });
      const copies = `SELECT queue, md5(n::text)::uuid, made_at, 0, bytes, false, md5(n::text), n, body
        FROM finding.reports, generate_series(${count}, ${2 * count - 2}) AS n`;
      await pool.query(
        `INSERT INTO finding.reports (queue, chain, made_at, delay, bytes, keep_latest, key, id, body) ${copies}`,
      );
      await pool.end();
      await find(', as arrivals');
      await reporter.cancel([]);
    } else await inParallel(count, 2000, (id) => reporter.report({ id }));
    await find('');
    await reporter.close();
  });
}

export function health(): Promise<void> {
  console.log('health() in ms, as the median of 15, just after 100,000 reports have died and been alerted');
  row('', 'no dead letters', '100,000');
  return onBothStores(async (name, place) => {
    for (const bytes of [100, 1000]) {
      const detail = randomBytes(bytes / 2).toString('hex');
      const send = (): Response => new Response(detail, { status: 422 });
      const store = storeAt(place, `health${bytes}`);
      const reporter = createReporter({ name: 'runs', send, concurrency: 500, logger: false, alert() {}, ...store });
      async function measure(): Promise<string> {
        const rounds = [];
        for (let round = 0; round < 15; round++) rounds.push(await timed(reporter.health));
        return median(rounds).toFixed(1);
      }
      const withNone = await measure();
      await inParallel(100_000, 2000, (id) => reporter.report({ id }));
      while ((await reporter.flush()).pending);
      const { unresolved } = await reporter.health();
      if (unresolved !== 100_000) throw new Error(`${unresolved} dead letters are unresolved`);
      row(`${name}, each with a detail of ${bytes} bytes`, withNone, await measure());
      await reporter.close();
    }
  });
}

if (import.meta.main) {
  console.log(JSON.stringify(await measureQueues(process.argv[2]!, Number(process.argv[3]))));
  process.exit();
}

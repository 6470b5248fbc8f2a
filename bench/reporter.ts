import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createResilientClient } from 'resilient-client';
import { createBullmqReporter } from 'resilient-client/bullmq';
import { createReporter, type Reporter } from 'resilient-client/reporter';
import { settledHeap } from './heap.js';
import { inParallel, printStandings, race, row, timed } from './rounds.ts';

const WIDTH = 64;
const notes = 'x'.repeat(935);
const instance = (index: number) => ({ id: `order-${index}`, workflow: 'checkout', status: 'done', notes });

async function inTempFolder(work: (folder: string) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'resilient-client-'));
  await work(folder).finally(() => rmSync(folder, { recursive: true }));
}

async function drain(reporter: Reporter): Promise<void> {
  const { pending, dead } = await reporter.flush();
  if (pending || dead) throw new Error(`${pending + dead} reports were not delivered`);
}

export function reporter(server: string): Promise<void> {
  console.log('10,000 reports of 1 kB, 64 at a time, from the first report() to the last delivery');
  const [url, count] = [`${server}instances`, 10_000];
  return inTempFolder(async (folder) => {
    const options = { url, concurrency: WIDTH };
    const reporters: Record<string, Reporter> = {
      'SQLite, one POST per report': createReporter({ ...options, path: join(folder, 'single.db') }),
      'SQLite, batches of 100': createReporter({ ...options, path: join(folder, 'batch.db'), batch: { size: 100 } }),
    };
    const [program, socket] = [process.env.REDIS_SERVER_PATH ?? 'redis-server', join(folder, 'redis.sock')];
    const args = [
      '--port',
      '0',
      '--unixsocket',
      socket,
      '--dir',
      folder,
      '--appendonly',
      'yes',
      '--appendfsync',
      'always',
    ];
    const redis = spawnSync(program, ['--version']).error ? undefined : spawn(program, args, { stdio: 'ignore' });
    try {
      if (redis) {
        await sleep(500);
        reporters['BullMQ, fsync on every write'] = createBullmqReporter({ ...options, connection: { path: socket } });
      } else console.log('  (no BullMQ row: redis-server is missing)');

      const post = (index: number): Promise<Response> =>
        fetch(url, {
          method: 'POST',
          headers: { 'content-type': 'application/json' },
          body: JSON.stringify(instance(index)),
        });
      const runs = Object.entries(reporters).map(([name, one]) => [
        name,
        () => timed(() => inParallel(count, WIDTH, (index) => one.report(instance(index))).then(() => drain(one))),
      ]);
      const bare = (): Promise<number> => timed(() => inParallel(count, WIDTH, post));
      printStandings(
        await race(11, { 'bare POSTs that store nothing': bare, ...Object.fromEntries(runs) }),
        count,
        true,
      );
    } finally {
      for (const one of Object.values(reporters)) await one.close();
      if (redis?.kill('SIGKILL')) await once(redis, 'close');
    }
  });
}

export function loop(server: string): Promise<void> {
  console.log('How late timers run, at 10 reports a second for 10 s');
  return inTempFolder(async (folder) => {
    const library = join(folder, 'slow-disk.so');
    const built = spawnSync('cc', ['-shared', '-fPIC', '-o', library, join(import.meta.dirname, 'slow-disk.c')]);
    const cases = [
      { name: 'an ordinary disk', mode: 'usual' },
      { name: 'the write lock is held throughout', mode: 'lock' },
      { name: 'a sync takes 50 ms', mode: 'usual', slow: true },
      { name: 'the same, on the main thread', mode: 'main thread', slow: true },
    ];
    row('', 'p99 ms', 'worst ms', 'report() ms');
    for (const [index, { name, mode, slow }] of cases.entries()) {
      if (slow && built.status !== 0) row(name, 'needs Linux and cc');
      else {
        const args = [
          join(import.meta.dirname, 'event-loop-process.ts'),
          `${server}instances`,
          join(folder, `${index}.db`),
          mode,
        ];
        const env = slow ? { ...process.env, LD_PRELOAD: library } : process.env;
        const figures = JSON.parse(execFileSync(process.execPath, args, { env, encoding: 'utf8' })) as number[];
        row(name, ...figures.map((ms) => ms.toFixed(1)));
      }
    }
  });
}

const silentClient = () => createResilientClient({ fetch: () => new Promise(() => {}), timeout: false });

/** Builds a backlog behind a backend that never answers. */
async function fill(url: string, path: string, count: number): Promise<void> {
  const filler = createReporter({ url, path, client: silentClient(), concurrency: 1, logger: false });
  await inParallel(count, 1000, (index) => filler.report(instance(index)));
  await filler.close({ timeout: 0 });
}

async function timeListing(url: string, path: string, count: number): Promise<number> {
  const reader = createReporter({ url, path, client: silentClient(), concurrency: 1, logger: false });
  let listed = 0;
  const ms = await timed(async () => {
    for await (const _ of reader.pending()) listed++;
  });
  await reader.close({ timeout: 0 });
  if (listed !== count) throw new Error(`${listed} of ${count} reports were listed`);
  return ms;
}

export async function backlog(server: string): Promise<void> {
  console.log('Draining a stored backlog, one POST per report, 64 at a time');
  const url = `${server}instances`;
  row('', 'µs per report', 'peak heap MB', 'first send ms', 'pending() s', 'file MB', 'refilled MB');
  for (const count of [100_000, 1_000_000]) {
    await inTempFolder(async (folder) => {
      const path = join(folder, 'outbox.db');
      await fill(url, path, count);
      const megabytes = (): string => (statSync(path).size / 1e6).toFixed(0);
      const filled = megabytes();
      const listing = await timeListing(url, path, count);
      let [firstSend, peak] = [0, await settledHeap()];
      const sampler = setInterval(
        () => (globalThis.gc!(), (peak = Math.max(peak, process.memoryUsage().heapUsed / 1e6))),
        2000,
      );

      const began = performance.now();
      const client = createResilientClient({
        fetch: (input, init) => ((firstSend ||= performance.now() - began), fetch(input, init)),
      });
      const draining = createReporter({ url, path, client, concurrency: WIDTH, logger: false });
      await drain(draining);
      const each = ((performance.now() - began) * 1000) / count;
      clearInterval(sampler);
      await draining.close();
      await fill(url, path, count);
      row(
        count.toLocaleString('en'),
        each.toFixed(1),
        peak.toFixed(1),
        firstSend.toFixed(0),
        (listing / 1000).toFixed(1),
        filled,
        megabytes(),
      );
    });
  }
}

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createResilientFetch } from 'resilient-client';
import { createReporter, memoryStore, type ReporterOptions } from 'resilient-client/reporter';
import { median, row, timed } from './rounds.ts';

/** Milliseconds for `count` calls that are under way at once, under `concurrency`. */
function callsAtOnce(count: number, origins: number): Promise<number> {
  // The fetch answers from memory, so the names are never looked up.
  const answer = (): Promise<Response> => new Promise((resolve) => setImmediate(() => resolve(new Response())));
  const fetch = createResilientFetch({ concurrency: { limit: count }, fetch: answer });
  return timed(() =>
    Promise.all(Array.from({ length: count }, (_, index) => fetch(`http://origin-${index % origins}.invalid/`))),
  );
}

/** Milliseconds until `count` dead letters of one id have been redriven, and have died again. */
async function dyingAgain(count: number, where: Pick<ReporterOptions, 'path' | 'store'>): Promise<number> {
  const send = (): Response => new Response(null, { status: 422 });
  const reporter = createReporter({ ...where, name: 'runs', send, batch: { size: 500 }, logger: false });
  await Promise.all(Array.from({ length: count }, () => reporter.report({ id: 1 })));
  const untilDead = async (): Promise<void> => {
    while ((await reporter.flush()).pending);
  };
  await untilDead();
  const ms = await timed(() => reporter.redrive().then(untilDead));
  await reporter.close();
  return ms;
}

export async function growth(): Promise<void> {
  console.log('Ten times the work, as the median of 9 rounds');
  const folder = mkdtempSync(join(tmpdir(), 'resilient-client-'));
  let files = 0;
  const scenes: [string, number, (count: number) => Promise<number>][] = [
    ['calls at once to one origin, from 1,000', 1000, (count) => callsAtOnce(count, 1)],
    ['each to an origin of its own', 1000, (count) => callsAtOnce(count, count)],
    ['dying again in SQLite, from 500', 500, (count) => dyingAgain(count, { path: join(folder, `${files++}.db`) })],
    ['dying again in memory, from 500', 500, (count) => dyingAgain(count, { store: memoryStore() })],
  ];
  row('', 'ms', 'ms at ten times', 'ratio');
  for (const [name, count, run] of scenes) {
    const rounds = [];
    // An untimed round first lets the code be compiled.
    await run(10 * count);
    for (let round = 0; round < 9; round++) rounds.push([await run(count), await run(10 * count)] as const);
    const [small, large] = [median(rounds.map(([ms]) => ms)), median(rounds.map(([, ms]) => ms))];
    row(name, small.toFixed(0), large.toFixed(0), (large / small).toFixed(1));
  }
  rmSync(folder, { recursive: true });
}

import { DatabaseSync } from 'node:sqlite';
import { expect, it } from 'vitest';
import { seeded } from '../../../tools/simulation/seeded.ts';
import { createReporter, memoryStore } from '../../../src/reporter/node.ts';
import { describeIndexedDb, onEachStore } from '../../support/backends.js';
import { rejection, useServer } from '../../support/harness.js';
import { describeWith, redis } from '../../support/programs.js';
import { bullmqReporterFor, startRedis } from '../../support/redis.js';
import { bodiesOf, reporterFor, tempOutbox } from '../../support/reporting.js';

const server = await useServer();
const marksIn = async (reporter, filter) =>
  (await Array.fromAsync(reporter.deadLetters(filter))).map(({ instance, superseded }) => [instance.id, superseded]);

onEachStore((open) => {
  /** `running` has died for the runs a and b, and only a has gone on to `completed`. */
  async function afterIncident(options) {
    const route = server.route(({ body }) => (JSON.parse(body).state === 'running' ? 400 : 200));
    const made = await open(route, options);
    const keys = [];
    for (const id of ['a', 'b']) keys.push((await made.reporter.report({ id, state: 'running' })).key);
    await made.reporter.flush();
    await made.reporter.report({ id: 'a', state: 'completed' });
    await made.reporter.flush();
    route.requests.length = 0;
    route.script(200);
    const sent = () =>
      made.reporter.flush().then(() =>
        bodiesOf(route)
          .map(({ id }) => id)
          .sort(),
      );
    return { ...made, route, keys, sent };
  }

  it('lists which dead letters are superseded, and leaves those alone if asked, with or without keys', async () => {
    const { reporter, keys, sent, warnings } = await afterIncident();
    expect(await marksIn(reporter)).toEqual([
      ['a', true],
      ['b', false],
    ]);
    expect([await marksIn(reporter, { superseded: true }), await marksIn(reporter, { superseded: false })]).toEqual([
      [['a', true]],
      [['b', false]],
    ]);
    expect([
      await reporter.redrive([keys[0]], { superseded: false }),
      await reporter.redrive({ superseded: false }),
    ]).toEqual([0, 1]);
    expect([await sent(), warnings]).toEqual([
      ['b'],
      Array(2).fill(expect.stringContaining('1 superseded and left alone')),
    ]);
  });

  it('sends all on a plain redrive, warns once, and still knows the one that dies again', async () => {
    const { reporter, route, sent, warnings } = await afterIncident();
    route.script(400);
    expect([await reporter.redrive(), await sent()]).toEqual([2, ['a', 'b']]);
    expect(warnings).toEqual([expect.stringContaining('1 superseded and redriven')]);
    expect(await marksIn(reporter)).toEqual([
      ['a', true],
      ['b', false],
    ]);
  });

  it("redrives a superseded one only by its key under keep: 'latest', also from a reporter without that option", async () => {
    const { reporter, reopen, keys, sent } = await afterIncident({ keep: 'latest' });
    expect([
      await reopen({ keep: 'all', worker: false }).redrive(),
      await reporter.redrive({ id: 'a' }),
      await sent(),
    ]).toEqual([1, 0, ['b']]);
    expect([await reporter.redrive([keys[0]]), await sent()]).toEqual([1, ['a', 'b']]);
  });

  it('marks one that dies in the batch that delivers its successor', async () => {
    const route = server.route(({ body }) => (JSON.parse(body).some(({ instance }) => instance.isBad) ? 400 : 200));
    const { reporter } = await open(route, { batch: true });
    await Promise.all([{ id: 1, isBad: true }, { id: 1 }, { id: 2 }, { id: 2, isBad: true }].map(reporter.report));
    await expect.poll(() => reporter.flush()).toMatchObject({ pending: 0 });
    expect(await marksIn(reporter)).toEqual([
      [1, true],
      [2, false],
    ]);
  });

  it('marks those that die after a later report was skipped, also if the latest report is gone by then', async () => {
    const { reporter } = await open(server.route(400), { worker: false });
    const keys = [];
    for (const id of ['other', 'run', 'run', 'run', 'run']) keys.push((await reporter.report({ id })).key);
    await reporter.skip([keys[3]]);
    await reporter.cancel([keys[4]]);
    await reporter.flush();
    expect(await marksIn(reporter)).toEqual([
      ['other', false],
      ['run', true],
      ['run', true],
      ['run', true],
    ]);
  });

  it('marks one that waits ahead of a redriven report, when a later report is skipped', async () => {
    const { reporter } = await open(server.route(400), { worker: false });
    const report = async () => (await reporter.report({ id: 'run' })).key;
    const oldest = await report();
    await reporter.flush();
    await report();
    await reporter.redrive([oldest]);
    const [skipped, cancelled] = [await report(), await report()];
    await reporter.skip([skipped]);
    await reporter.cancel([cancelled]);
    await reporter.flush();
    expect(await marksIn(reporter)).toEqual(Array(3).fill(['run', true]));
  });

  it('leaves one unmarked whose only later report was cancelled before it died', async () => {
    const { reporter } = await open(server.route(400), { worker: false });
    await reporter.report({ id: 'run' });
    const { key } = await reporter.report({ id: 'run' });
    await reporter.cancel([key]);
    await reporter.flush();
    expect(await marksIn(reporter)).toEqual([['run', false]]);
  });

  it('leaves the latest report unmarked when a redriven one is skipped behind it', async () => {
    const { reporter } = await open(server.route(400), { worker: false });
    const { key } = await reporter.report({ id: 'run' });
    await reporter.flush();
    await reporter.report({ id: 'run' });
    await reporter.redrive([key]);
    await reporter.skip([key]);
    await reporter.flush();
    expect(await marksIn(reporter)).toEqual([
      ['run', false],
      ['run', true],
    ]);
  });
});

const reporterWithoutWorker = (send) =>
  createReporter({ name: 'runs', store: memoryStore(), send, backoff: '1h{99}', worker: false, logger: false });

it('calls a dead letter superseded exactly if a later report of its id was made, through random deaths and redrives', async () => {
  for (let seed = 1; seed <= 40; seed++) {
    const random = seeded(seed);
    const send = () => (random() < 0.3 ? undefined : Promise.reject({ status: random() < 0.6 ? 400 : 503 }));
    const reporter = reporterWithoutWorker(send);
    const latest = new Map();
    const someOf = async (listing) =>
      (await Array.fromAsync(listing)).filter(() => random() < 0.5).map(({ key }) => key);
    for (let n = 0; n < 60; n++) {
      const [step, id] = [random(), Math.floor(random() * 3)];
      if (step < 0.4) await reporter.report({ id, n: latest.set(id, n).get(id) });
      else if (step < 0.7) await reporter.flush();
      else if (step < 0.8) await reporter.skip(await someOf(reporter.pending()));
      else await reporter.redrive(await someOf(reporter.deadLetters()));
      for await (const { instance, superseded } of reporter.deadLetters())
        expect(superseded, `seed ${seed}, step ${n}`).toBe(instance.n < latest.get(instance.id));
    }
    await reporter.close();
  }
});

it('marks each dead letter whose id has a later report in the store, through random cancels and discards too', async () => {
  for (let seed = 1; seed <= 150; seed++) {
    const random = seeded(seed);
    const send = () => Promise.reject({ status: random() < 0.5 ? 400 : 503 });
    const reporter = reporterWithoutWorker(send);
    const someOf = (reports) => reports.filter(() => random() < 0.3).map(({ key }) => key);
    for (let n = 0; n < 40; n++) {
      const [pending, dead] = [
        await Array.fromAsync(reporter.pending()),
        await Array.fromAsync(reporter.deadLetters()),
      ];
      const latest = Math.max(...[...pending, ...dead].map(({ instance }) => instance.n));
      const unmarked = dead.filter(({ instance, superseded }) => !superseded && instance.n < latest);
      expect(unmarked, `seed ${seed}, step ${n}`).toEqual([]);
      const step = random();
      if (step < 0.35) await reporter.report({ id: 'run', n });
      else if (step < 0.45) await reporter.flush();
      else if (step < 0.65) await reporter.skip(someOf(pending));
      else if (step < 0.8) await reporter.cancel(someOf(pending));
      else if (step < 0.9) await reporter.discard(someOf(dead));
      else await reporter.redrive(someOf(dead));
    }
    await reporter.close();
  }
});

/** Leaves the latest report of the runs a and b dead. An older report of each is redriven, and that of a dies again. */
async function redriveOlderReports(reporter) {
  const keys = [];
  for (const id of ['a', 'a', 'b', 'b']) keys.push((await reporter.report({ id })).key);
  await reporter.flush();
  await reporter.redrive([keys[0], keys[2]]);
  await reporter.skip([keys[0]]);
}
const MARKS_AFTER_REDRIVE = [
  ['a', false],
  ['b', false],
  ['a', true],
];

it("keeps the marks of a file whose triggers are an earlier release's", async () => {
  const { reporter, reopen, path } = reporterFor(server.route(400), { worker: false });
  await redriveOlderReports(reporter);
  await reporter.close({ timeout: 0 });
  const db = new DatabaseSync(path);
  const { sql } = db.prepare(`SELECT sql FROM sqlite_schema WHERE name = 'mark_at_death'`).get();
  db.exec(`DROP TRIGGER mark_at_death; ${sql.replace(/WHEN .*? BEGIN/, 'BEGIN')}`);
  db.close();
  expect(await marksIn(reopen())).toEqual(MARKS_AFTER_REDRIVE);
});

describeIndexedDb(
  (createStore) =>
    it('keeps the marks when it rebuilds its chains, as after a full quota', async () => {
      let page;
      const store = await createStore((opened) => (page = opened));
      const { reporter } = reporterFor(server.route(400), { name: 'runs', store, worker: false });
      await redriveOlderReports(reporter);
      const deleted = await page.evaluate(async () => {
        const resultOf = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
        const db = await resultOf(indexedDB.open('resilient-client'));
        const tails = db.transaction('tails', 'readwrite').objectStore('tails');
        const count = await resultOf(tails.count(['runs', '']));
        await resultOf(tails.delete(['runs', '']));
        db.close();
        return count;
      });
      expect(deleted).toBe(1);
      expect(await marksIn(reporter)).toEqual(MARKS_AFTER_REDRIVE);
    }),
  { tags: ['slow'] },
);

it("marks the dead letters of an earlier release's file by the reports that it still holds", async () => {
  const path = tempOutbox();
  const route = server.route(({ body }) => JSON.parse(body).status);
  const { reporter, reopen } = reporterFor(route, { path });
  for (const [id, status] of [
    [1, 400],
    [1, 400],
    [2, 400],
    [2, 503],
    [3, 400],
  ])
    await reporter.report({ id, status });
  await expect.poll(reporter.stats).toMatchObject({ dead: 4 });
  await reporter.close();
  const db = new DatabaseSync(path);
  db.exec(
    'DROP TRIGGER mark_at_report; DROP TRIGGER mark_at_death; DROP INDEX dead_latest; UPDATE dead SET extras = NULL',
  );
  db.close();
  expect(await marksIn(reopen({ worker: false }))).toEqual([
    [1, true],
    [1, false],
    [2, true],
    [3, false],
  ]);
});

describeWith(redis, 'BullMQ', () => {
  it('refuses the filter, and says why', async () => {
    const { reporter } = bullmqReporterFor(await startRedis(), server.route(200));
    const refusal = { name: 'ConfigError', message: expect.stringContaining('keeps no order') };
    const uses = [
      reporter.redrive({ superseded: false }),
      reporter.redrive(['a'], { superseded: false }),
      marksIn(reporter, { superseded: true }),
    ];
    expect(await Promise.all(uses.map(rejection))).toMatchObject(Array(3).fill(refusal));
  });
});

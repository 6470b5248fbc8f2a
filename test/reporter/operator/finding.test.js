import { expect, it } from 'vitest';
import { memoryStore } from '../../../src/reporter/node.ts';
import { onEachBackend } from '../../support/backends.js';
import { rejection, useServer } from '../../support/harness.js';
import { bodiesOf, reportAll, reporterFor } from '../../support/reporting.js';

const server = await useServer();
const instancesIn = async (listing) => (await Array.fromAsync(listing)).map(({ instance }) => instance);

onEachBackend((open) => {
  it('finds the pending reports of one id, whether or not a worker has seen them', async () => {
    const { reporter, reopen } = await open(server.route(503));
    await Promise.all([{ id: 4711, n: 1 }, { id: '4711' }, { id: 5 }].map(reporter.report));
    await reporter.close();
    const producer = reopen({ worker: false });
    await reportAll(producer, 600, (n) => ({ id: n < 510 ? 'many' : n }));
    await producer.report({ id: 4711, n: 2 });
    expect((await instancesIn(producer.pending({ id: 4711 }))).map(({ n }) => n).sort()).toEqual([1, 2]);
    expect(await instancesIn(producer.pending({ id: '4711' }))).toEqual([{ id: '4711' }]);
    expect([
      (await instancesIn(producer.pending({ id: 'many' }))).length,
      await instancesIn(producer.pending({ id: "'" })),
    ]).toEqual([510, []]);
  });

  it('lists each pending report once, while a worker fails them all', async () => {
    const { reporter, reopen } = await open(server.route(503), { worker: false });
    const keys = (await reportAll(reporter, 3)).map(({ key }) => key);
    const listed = [];
    for await (const { key } of reporter.pending()) {
      if (listed.push(key) === 1) await reopen({ worker: true }).flush();
    }
    expect(await Array.fromAsync(reporter.pending(), ({ attempts }) => attempts)).toEqual([1, 1, 1]);
    expect(listed.sort()).toEqual(keys.sort());
  });

  it('lists every pending report to a caller who cancels them on the way', async () => {
    const { reporter } = await open(server.route(200), { worker: false });
    await reportAll(reporter, 510);
    let cancelled = 0;
    const keys = [];
    for await (const { key } of reporter.pending()) {
      if (keys.push(key) === 30) cancelled += await reporter.cancel(keys.splice(0));
    }
    expect([cancelled, (await reporter.stats()).pending]).toEqual([510, 0]);
  });

  it('redrives what the same filter lists, and refuses a filter that it does not know', async () => {
    const route = server.route(({ body }) => JSON.parse(body).status);
    const { reporter } = await open(route);
    await Promise.all(
      [
        { id: 1, status: 400 },
        { id: 1, status: 422 },
        { id: 2, status: 422 },
      ].map(reporter.report),
    );
    await expect.poll(reporter.stats).toMatchObject({ dead: 3 });
    await reporter.pause();
    const filter = { id: 1, status: 422, since: '1h', reason: 'not-retryable' };
    expect(await instancesIn(reporter.deadLetters(filter))).toEqual([{ id: 1, status: 422 }]);
    expect([await reporter.redrive(filter), await instancesIn(reporter.pending())]).toEqual([
      1,
      [{ id: 1, status: 422 }],
    ]);
    for (const listing of [
      reporter.pending({ status: 400 }),
      reporter.deadLetters({ key: 'a' }),
      reporter.pending({ id: {} }),
    ])
      expect((await rejection(instancesIn(listing))).name).toBe('ConfigError');
  });

  it.each([
    [{ reason: 'attempts' }, [2]],
    [{ reason: 'not-retryable' }, [1]],
    [{ reason: 'skipped' }, []],
  ])('lists and redrives only the dead letters with %j', async (filter, ids) => {
    const route = server.route(({ body }) => (JSON.parse(body).id === 1 ? 422 : 503));
    const { reporter } = await open(route, { backoff: '1ms{1}' });
    await Promise.all([{ id: 1 }, { id: 2 }].map(reporter.report));
    await expect.poll(reporter.stats).toMatchObject({ dead: 2 });
    await reporter.pause();
    const instances = ids.map((id) => ({ id }));
    expect(await instancesIn(reporter.deadLetters(filter))).toEqual(instances);
    expect(await reporter.redrive(filter)).toBe(ids.length);
    expect(await instancesIn(reporter.pending())).toEqual(instances);
  });

  it('cancels a reminder without a dead letter or an alert, frees its id, and passes over what is being sent', async () => {
    const route = server.route(({ body }) => (JSON.parse(body).id === 'busy' ? 'hang' : 200));
    const { reporter, alerts, lines } = await open(route);
    const busy = await reporter.report({ id: 'busy' });
    await expect.poll(() => route.requests.length).toBe(1);
    const reminder = await reporter.report({ id: 1, is: 'reminder' }, { delay: '1h' });
    expect([await reporter.cancel([reminder.key, busy.key, 'none']), await reporter.cancel([reminder.key])]).toEqual([
      1, 0,
    ]);
    await reporter.report({ id: 1, is: 'later' });
    await expect.poll(() => bodiesOf(route)).toEqual([{ id: 'busy' }, { id: 1, is: 'later' }]);
    await expect.poll(reporter.stats).toMatchObject({ pending: 1, dead: 0 });
    expect([alerts, lines]).toEqual([[], []]);
  });
});

it("takes any transaction in memory under transactions: 'ignore', and otherwise names that option", async () => {
  const route = server.route(200);
  const { reporter } = reporterFor(route, {
    store: memoryStore({ transactions: 'ignore' }),
    limits: { count: 1 },
    worker: false,
  });
  await reporter.report({ id: 1 }, { transaction: {} });
  expect((await rejection(reporter.report({ id: 2 }, { transaction: undefined }))).code).toBe('limit');
  expect([await reporter.flush(), bodiesOf(route)]).toMatchObject([{ pending: 0 }, [{ id: 1 }]]);
  const strict = reporterFor(route, { store: memoryStore() }).reporter;
  expect((await rejection(strict.report({ id: 1 }, { transaction: {} }))).message).toContain("transactions: 'ignore'");
  expect(() => memoryStore({ transactions: true })).toThrow('ignore');
});

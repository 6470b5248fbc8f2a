import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { Backend } from '../../../tools/fault-server/backend.ts';
import { onEachBackend, onEachStore } from '../../support/backends.js';
import { rejection, sleep, useServer } from '../../support/harness.js';
import { bodiesOf, reportAll, virtualReporter } from '../../support/reporting.js';

const server = await useServer();
const HOUR = 3_600_000;

onEachBackend((open) => {
  it('lists pending reports with their cause and next try, and gives the health', async () => {
    const route = server.route(200, 422, 401);
    const { reporter } = await open(route, { concurrency: 1, alert: false });
    expect(await reporter.health()).toEqual({
      pending: 0,
      dead: 0,
      oldestAge: 0,
      state: 'ok',
      owedAlerts: 0,
      unresolved: 0,
    });
    const began = Date.now();
    const { key } = (await reportAll(reporter, 3))[2];
    const listed = () => Array.fromAsync(reporter.pending());
    await expect
      .poll(listed)
      .toEqual([{ key, instance: { id: 2 }, attempts: 1, status: 401, nextTryAt: expect.any(Number) }]);
    await expect
      .poll(reporter.health)
      .toMatchObject({ pending: 1, dead: 1, state: 'retrying', lastError: 'HTTP 401', owedAlerts: 1 });
    expect([(await listed())[0].nextTryAt >= began + HOUR, (await reporter.health()).lastDeliveredAt >= began]).toEqual(
      [true, true],
    );
    expect(Object.keys(await reporter.stats())).toEqual(['pending', 'dead', 'oldestAge']);
  });

  it('pauses for every reporter and across a restart, accepting reports and spending no try', async () => {
    const route = server.route(200);
    const { reporter, reopen } = await open(route, { backoff: { type: 'none', maxRetries: 0 } });
    const other = reopen();
    await reporter.pause();
    await reportAll(other, 620);
    await Promise.all([reporter.close(), other.flush().then(() => other.close())]);
    const restarted = reopen();
    await restarted.flush();
    const attempts = await Array.fromAsync(restarted.pending(), (report) => report.attempts);
    expect([(await restarted.health()).state, attempts, route.requests.length]).toEqual([
      'paused',
      Array(620).fill(0),
      0,
    ]);
    await restarted.resume();
    await expect.poll(() => route.requests.length).toBe(620);
  });

  it('skips a report, which is alerted and frees its id', async () => {
    const backend = new Backend();
    const route = server.route((request) => (request.body.includes('stuck') ? 500 : backend.accept(request)));
    const { reporter, alerts } = await open(route, { owner: ({ team }) => team });
    const { key } = await reporter.report({ id: 'a', stuck: true, team: 'shop' });
    await reporter.report({ id: 'a' });
    await reporter.flush();
    expect(await reporter.skip([key, 'unknown'])).toBe(1);
    await expect
      .poll(() => [backend.instances(), alerts])
      .toMatchObject([[{ id: 'a' }], [{ key, reason: 'skipped', owner: 'shop', status: 500 }]]);
    expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject([{ key, reason: 'skipped', owner: 'shop' }]);
  });

  it('redrives by time, status and reason', async () => {
    const route = server.route(({ body }) => JSON.parse(body).id);
    const { reporter, alerts } = await open(route, { backoff: '1ms' });
    await reporter.report({ id: 422 });
    await expect.poll(() => alerts.length).toBe(1);
    await sleep(5);
    const since = new Date();
    await Promise.all([422, 400, 401, 503].map((id) => reporter.report({ id })));
    await expect.poll(() => alerts.length).toBe(5);
    await reporter.pause();
    const counts = [];
    for (const filter of [
      { since, status: 422 },
      { status: '5xx' },
      { reason: 'attempts' },
      { since },
      { since: '1h' },
    ]) {
      counts.push(await reporter.redrive(filter));
    }
    expect(counts).toEqual([1, 1, 1, 1, 1]);
    expect((await rejection(reporter.redrive({ stauts: 1 }))).message).toContain('expected "status"');
  });

  it('keeps to its rate without spending tries', async () => {
    const route = server.route(200);
    const { reporter } = await open(route, { rate: { limit: 3, per: '1h' }, backoff: { type: 'none', maxRetries: 0 } });
    await reportAll(reporter, 10);
    await expect.poll(reporter.stats).toMatchObject({ pending: 7 });
    expect([await reporter.close({ timeout: 200 }), route.requests.length]).toMatchObject([{ pending: 7, dead: 0 }, 3]);
  });

  it('keeps 1 kB of the refusal without credentials, and out of the log and the alert', async () => {
    const route = server.route(({ headers, url }) => ({
      status: 422,
      body: `no field x; ${headers.authorization} ${url} ${'é'.repeat(2000)}`,
    }));
    const options = { url: `${route.url}?key=swordfish`, headers: () => ({ authorization: 'Bearer hunter2' }) };
    const { reporter, alerts, lines } = await open(route, options);
    await reporter.report({ id: 1 });
    await expect.poll(() => alerts.length).toBe(1);
    const [{ detail }] = await Array.fromAsync(reporter.deadLetters());
    expect(detail).toMatch(/^no field x; … \/route\d+\?key=… é+$/);
    expect([Buffer.byteLength(detail) > 1020, Buffer.byteLength(detail) <= 1024]).toEqual([true, true]);
    expect(inspect([alerts, lines])).not.toContain('no field');
  });
});

onEachStore((open) => {
  it("with keep: 'latest', replaces the waiting reports of an id, but not one in flight", async () => {
    const answer = Promise.withResolvers();
    const route = server.route(() => answer.promise, 200);
    const { reporter } = await open(route, { keep: 'latest' });
    await reporter.report({ id: 'a', n: 0 });
    await expect.poll(() => route.requests.length).toBe(1);
    await reporter.report({ id: 'a', n: 1 });
    await reportAll(reporter, 3, (n) => ({ id: 'a', n: n + 2 }));
    expect((await reporter.stats()).pending).toBe(2);
    answer.resolve(200);
    await expect.poll(reporter.stats).toMatchObject({ pending: 0 });
    expect(bodiesOf(route).map(({ n }) => n)).toEqual([0, 4]);
  });
});

it('spreads a backlog over its rate, batches and their halves included', async () => {
  const answer = (instances) => (instances.some(({ id }) => id % 50 === 0) ? 422 : 200);
  const { reporter, clock, requests, delivered } = virtualReporter(answer, {
    rate: { limit: 5, per: '1s' },
    batch: { size: 10 },
  });
  await reportAll(reporter, 500);
  await clock.run(60_000);
  expect([delivered().length, requests.filter(({ at }, index) => at - requests[index - 5]?.at < 1000)]).toEqual([
    490,
    [],
  ]);
});

onEachBackend((open) => {
  it('redrives each dead letter once beside a flush and a second operator, and alerts each death once', async () => {
    const route = server.route(422);
    const { reporter, reopen, alerts } = await open(route);
    const other = reopen();
    await reportAll(reporter, 40);
    for (let deaths = 40; deaths < 200; deaths += 40) {
      await expect.poll(reporter.health).toMatchObject({ dead: 40, owedAlerts: 0 });
      await expect.poll(() => alerts.map(({ status }) => status)).toEqual(Array(deaths).fill(422));
      await reporter.pause();
      const [first, second] = await Promise.all([reporter.redrive(), other.redrive(), other.flush(), reporter.flush()]);
      expect(first + second).toBe(40);
      await reporter.resume();
    }
  });
});

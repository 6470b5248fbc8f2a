import { expect, it } from 'vitest';
import { Backend, reportsIn } from '../../../tools/fault-server/backend.ts';
import { presets } from '../../../src/index.ts';
import { onEachBackend, onEachStore } from '../../support/backends.js';
import { sleep, useServer } from '../../support/harness.js';
import { reportAll, reporterFor, virtualReporter } from '../../support/reporting.js';

const server = await useServer();
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const failOnPoison = (instances) => (instances.some(({ poison }) => poison) ? 500 : 200);

it.each([404, 405])('keeps 300 waiting reports through 7 s of %i', async (status) => {
  let answer = 502;
  const { reporter, clock, delivered } = virtualReporter(() => answer, { backoff: undefined });
  await reportAll(reporter, 300);
  await clock.run(MINUTE);
  answer = status;
  await reporter.report({ id: 'during' });
  await clock.run(7000);
  answer = 200;
  await clock.run(10_000);
  expect([delivered().length, (await reporter.stats()).dead]).toEqual([301, 0]);
});

it('does not pull the backlog forward for a rejection', async () => {
  let answer = 503;
  const { reporter, clock } = virtualReporter(() => answer);
  await reportAll(reporter, 10);
  await clock.run(MINUTE);
  answer = 400;
  await reporter.report({ id: 'during' });
  await clock.run(7000);
  expect(await reporter.stats()).toMatchObject({ pending: 10, dead: 1 });
});

it.each([
  [404, { retryOn: { statuses: ['5xx'] } }, { dead: 1 }],
  [400, { retryOn: { statuses: [400] } }, { pending: 1 }],
  [404, { accept: ({ status }) => status === 404 }, { pending: 0, dead: 0 }],
])('after %i with %j has %j', async (status, options, stats) => {
  const { reporter } = reporterFor(server.route(status), options);
  await reporter.report({ id: 1 });
  expect(await reporter.flush()).toMatchObject(stats);
});

it('loses only the report that causes a 500, of a batch of 100 on presets.week', { tags: ['slow'] }, async () => {
  const { reporter, clock, delivered, alerts } = virtualReporter(failOnPoison, { batch: {}, backoff: presets.week });
  await reportAll(reporter, 100, (id) => ({ id, poison: id === 41 }));
  await clock.run(MINUTE);
  expect(delivered()).toHaveLength(99);
  await clock.run(7 * DAY);
  expect(alerts).toMatchObject([{ instanceId: 41, attempts: 21 }]);
});

it.each([500, 503])('splits no batch into more requests while the backend answers %i to all', async (status) => {
  const { reporter, clock, requests } = virtualReporter(() => status, { batch: {}, backoff: '1m{20}' });
  await reportAll(reporter, 100);
  await clock.run(10 * MINUTE + 30_000);
  expect(requests).toHaveLength(11);
});

it(
  'sends a healthy report within 2 s among 2,000 that cause a 500, and lets none die unsent',
  { tags: ['slow'] },
  async () => {
    const { reporter, clock, requests, alerts } = virtualReporter(failOnPoison, { backoff: '10s 1m{5}' });
    await reportAll(reporter, 2000, (id) => ({ id, poison: true }));
    const waits = [];
    for (let n = 0; n < 40; n++) {
      const madeAt = clock.now();
      await reporter.report({ id: `healthy-${n}` });
      await clock.run(9700);
      waits.push(requests.find(({ instances }) => instances[0].id === `healthy-${n}`)?.at - madeAt);
    }
    const sent = new Set(requests.map(({ instances }) => instances[0].id));
    expect([waits.filter((wait) => !(wait <= 2000)), alerts.length]).toEqual([[], 2000]);
    expect(alerts.filter(({ instanceId }) => !sent.has(instanceId))).toEqual([]);
  },
);

it('delivers 1,500 reports to a backend that allows 10 a minute', { tags: ['slow'] }, async () => {
  const counts = new Map();
  function tenAMinute(_, now) {
    const minute = Math.floor(now / MINUTE);
    counts.set(minute, (counts.get(minute) ?? 0) + 1);
    const headers = { 'retry-after': Math.ceil((MINUTE - (now % MINUTE)) / 1000) };
    return counts.get(minute) <= 10 ? 200 : { status: 429, headers };
  }
  const { reporter, clock, requests, delivered } = virtualReporter(tenAMinute, { backoff: undefined });
  await reportAll(reporter, 1500);
  await clock.run(3 * HOUR);
  expect([delivered().length, (await reporter.stats()).dead]).toEqual([1500, 0]);
  expect(requests.length - 1500).toBeLessThan(400);
});

it(
  'keeps the real cause, logs each dead letter and asks for headers only for requests, in two hours down',
  { tags: ['slow'] },
  async () => {
    let headerCalls = 0;
    const headers = () => (headerCalls++, {});
    const { reporter, clock, requests, lines, alerts } = virtualReporter(() => 503, { backoff: '30m{3}', headers });
    await reportAll(reporter, 5000);
    for (let step = 0; step < 100 && alerts.length < 5000; step++) await clock.run(10 * MINUTE);
    expect(alerts).toHaveLength(5000);
    await clock.run(2 * MINUTE);
    expect([new Set(alerts.map(({ status }) => status)), headerCalls, lines.length]).toEqual([
      new Set([503]),
      requests.length,
      5000,
    ]);
    expect(lines.filter((line) => !line.endsWith('HTTP 503'))).toEqual([]);
  },
);

onEachStore((open) => {
  it('finds the one bad report in a batch that is reset', async () => {
    const backend = new Backend();
    const route = server.route((request) =>
      reportsIn(request).some(({ instance }) => instance.id === 5) ? 'reset' : backend.accept(request),
    );
    const { reporter, alerts } = await open(route, { batch: {}, backoff: '20ms{5}' });
    await reportAll(reporter, 40);
    await expect.poll(() => [backend.held.size, alerts]).toMatchObject([39, [{ instanceId: 5 }]]);
  });
});

onEachBackend((open) => {
  it('pauses the queue for a 429 with Retry-After, and spends no try on it', async () => {
    const backend = new Backend();
    const route = server.route({ status: 429, headers: { 'retry-after': '1' } });
    const { reporter, alerts } = await open(route, { concurrency: 2, backoff: { type: 'none', maxRetries: 0 } });
    await reportAll(reporter, 30);
    await expect.poll(() => route.requests.length).toBeGreaterThan(2);
    expect(route.requests.length).toBeLessThan(8);
    route.script(backend.accept);
    await expect.poll(() => backend.held.size).toBe(30);
    expect(alerts).toEqual([]);
  });

  it('sends a healthy report behind a run of bad ones', async () => {
    const backend = new Backend();
    const route = server.route((request) => (request.body.includes('poison') ? 500 : backend.accept(request)));
    const { reporter } = await open(route);
    await reportAll(reporter, 80, (id) => ({ id, poison: true }));
    await expect.poll(() => route.requests.length).toBeGreaterThan(40);
    await reporter.report({ id: 'healthy' });
    await expect.poll(() => backend.instances()).toEqual([{ id: 'healthy' }]);
  });

  it('makes each first and last try, spares a dead backend the others, and gives the real cause', async () => {
    const route = server.route(503);
    const { reporter, alerts } = await open(route, { concurrency: 1, backoff: '10ms{4}' });
    await reportAll(reporter, 60);
    await expect.poll(() => sleep(20).then(() => alerts.length)).toBe(60);
    expect(new Set(alerts.map(({ status }) => status))).toEqual(new Set([503]));
    expect(new Set(route.requests.map(({ body }) => `${body}`)).size).toBe(60);
    expect(route.requests.length).toBeGreaterThanOrEqual(2 * 60);
    expect(route.requests.length).toBeLessThan(3 * 60);
  });
});

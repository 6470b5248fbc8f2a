import { expect, it } from 'vitest';
import { createResilientClient, none } from '../../../src/index.ts';
import { onEachBackend } from '../../support/backends.js';
import { sleep, useServer } from '../../support/harness.js';
import { bodiesOf, reportAll, reporterFor, virtualReporter } from '../../support/reporting.js';

const server = await useServer();
const DAY = 86_400_000;

/** Answers 503 for this long after the first request. */
function downFor(ms) {
  let upAt;
  return (_, now = performance.now()) => (now < (upAt ??= now + ms) ? 503 : 200);
}

it.each([
  [200, '1s{4}', false],
  [10, '300ms{12}', false],
  [200, '1s{4}', { size: 5 }],
])('delivers %i reports on %s through half a second of 503s, with batch: %j', async (count, backoff, batch) => {
  const { reporter, clock, delivered } = virtualReporter(downFor(500), { backoff, batch });
  await reportAll(reporter, count);
  await clock.run(1500);
  expect([delivered().length, await reporter.stats()]).toMatchObject([count, { pending: 0, dead: 0 }]);
});

it.each([
  ['a list of waits', { backoff: '1m{3}' }],
  ['a function', { backoff: (retry) => (retry <= 3 ? 60_000 : undefined) }],
  ['a rule of backoffOn', { backoff: '1m{9}', backoffOn: [{ on: [503], use: '1m{3}' }] }],
  ['batches', { backoff: '1m{3}', batch: { size: 3 } }],
  ['batches and a function', { backoff: (retry) => (retry <= 3 ? 60_000 : undefined), batch: { size: 3 } }],
])('makes each last try a real request, with %s', async (_, options) => {
  const deaths = new Map();
  const listeners = { onEnd: ({ instance }) => deaths.set(instance.id, clock.now()) };
  const { reporter, clock, requests } = virtualReporter(() => 503, { ...options, listeners });
  await reportAll(reporter, 200);
  await clock.run(10 * 60_000);
  const lastSent = new Map(requests.flatMap(({ at, instances }) => instances.map(({ id }) => [id, at])));
  expect(deaths.size).toBe(200);
  expect([...deaths].filter(([id, at]) => at - lastSent.get(id) > 200)).toEqual([]);
});

it.each([1, 50])(
  'spends a few hundred requests on a week of 500s, for %i reports',
  { tags: ['slow'] },
  async (count) => {
    const { reporter, clock, requests, alerts } = virtualReporter(() => 500, { backoff: 'week', stalled: false });
    await reportAll(reporter, count);
    await clock.run(7 * DAY + 60_000);
    expect(alerts).toHaveLength(count);
    expect(requests.length).toBeLessThanOrEqual(298 + 2 * count);
  },
);

it('does not spin on a schedule without waits', async () => {
  let tries = 0;
  const { reporter, clock } = virtualReporter(() => 503, { backoff: none(), listeners: { onError: () => tries++ } });
  await reportAll(reporter, 3);
  await clock.run(1000);
  tries = 0;
  await clock.run(10_000);
  expect(tries).toBeGreaterThan(0);
  expect(tries / 10 / 3).toBeLessThan(6);
});

it('follows a 307 for one report on its first try, after others went straight through', async () => {
  const elsewhere = server.route(200);
  const route = server.route(({ body }) =>
    JSON.parse(body).id === 'moved' ? { status: 307, headers: { location: elsewhere.url } } : 200,
  );
  const { reporter } = reporterFor(route, { backoff: none({ maxRetries: 0 }), concurrency: 1 });
  await Promise.all([1, 'moved', 2].map((id) => reporter.report({ id })));
  expect([await reporter.flush(), bodiesOf(elsewhere)]).toMatchObject([{ pending: 0, dead: 0 }, [{ id: 'moved' }]]);
});

it("spends no try on a full queue in the reporter's client", async () => {
  const route = server.route({ delay: 20 });
  const client = createResilientClient({ concurrency: { limit: 1, queue: 0 } });
  const { reporter } = reporterFor(route, { client, backoff: none({ maxRetries: 0 }) });
  await reportAll(reporter, 3);
  await expect.poll(() => reporter.stats()).toMatchObject({ pending: 0, dead: 0 });
});

onEachBackend((open) => {
  it('delivers a whole queue through a blip', async () => {
    let status = 503;
    const route = server.route(() => status);
    const { reporter } = await open(route, { backoff: '1s{4}' });
    await reportAll(reporter, 60);
    await expect.poll(() => route.requests.length).toBeGreaterThanOrEqual(60);
    await sleep(300);
    status = 200;
    await expect.poll(() => reporter.stats()).toMatchObject({ pending: 0, dead: 0 });
  });
});

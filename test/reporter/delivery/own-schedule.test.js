import { expect, it } from 'vitest';
import { presets } from '../../../src/index.ts';
import { onEachBackend, onEachStore } from '../../support/backends.js';
import { manualClock } from '../../support/clock.js';
import { rejection, useServer } from '../../support/harness.js';
import { bodiesOf, reporterFor, virtualReporter } from '../../support/reporting.js';

const server = await useServer();
const HOUR = 3_600_000;

onEachBackend((open) => {
  it("keeps a report's own backoff and delay through a restart, a flush and a close", async () => {
    const route = server.route(503);
    const { reporter, reopen, alerts } = await open(route);
    await reporter.pause();
    const began = Date.now();
    await reporter.report({ id: 'own' }, { backoff: '1ms{4}' });
    await reporter.report({ id: 'late' }, { delay: '1h' });
    await reporter.close();
    const next = reopen();
    await next.resume();
    await expect.poll(() => alerts).toMatchObject([{ instanceId: 'own', attempts: 5 }]);
    route.script(200);
    await next.report({ id: 'delivered' });
    await next.flush();
    const [late] = await Array.fromAsync(next.pending());
    await next.close();
    expect([late.nextTryAt >= began + HOUR, bodiesOf(route).some(({ id }) => id === 'late')]).toEqual([true, false]);
  });

  it('chooses the wait by the failure', async () => {
    const route = server.route(({ body }) => JSON.parse(body).id);
    const { reporter, alerts } = await open(route, { backoff: '1ms{2}', backoffOn: [{ on: 429, use: 'throttled' }] });
    const began = Date.now();
    await Promise.all([429, 503].map((id) => reporter.report({ id })));
    await expect.poll(() => alerts).toMatchObject([{ instanceId: 503, attempts: 3 }]);
    const [{ nextTryAt, attempts }] = await Array.fromAsync(reporter.pending());
    expect([attempts, nextTryAt >= began + 300_000, nextTryAt <= Date.now() + 900_000]).toEqual([1, true, true]);
  });

  it('holds back the later reports of a delayed id', async () => {
    const route = server.route(200);
    const { reporter } = await open(route);
    await reporter.stats();
    await Promise.all([
      reporter.report({ id: 'a', n: 1 }, { delay: 1000 }),
      reporter.report({ id: 'a', n: 2 }),
      reporter.report({ id: 'b' }),
    ]);
    await expect.poll(() => route.requests.length).toBe(3);
    expect(bodiesOf(route)[0]).toEqual({ id: 'b' });
  });
});

onEachStore((open) => {
  it('lets no batch take a delayed report along', async () => {
    const [route, clock] = [server.route(200), manualClock()];
    const { reporter } = await open(route, { clock, batch: {} });
    await Promise.all([{}, { delay: '1h' }, {}].map((options, n) => reporter.report({ id: 'a', n }, options)));
    await reporter.flush();
    await clock.jump(HOUR);
    await reporter.flush();
    expect(bodiesOf(route).map((batch) => batch.map(({ instance }) => instance.n))).toEqual([[0], [1, 2]]);
  });
});

it.each([
  [{ backoff: () => 1000 }, /^backoff: .* a function cannot/],
  [{ anything: 1 }, /^anything: unknown option/],
  [{ delay: 'soon' }, /^delay: /],
])('refuses the options %j of a report', async (options, message) => {
  const { reporter } = reporterFor(server.route(200));
  expect((await rejection(reporter.report({ id: 1 }, options))).message).toMatch(message);
});

it('serves as the callback of map', async () => {
  const { reporter } = reporterFor(server.route(200));
  expect(await Promise.all([{ id: 1 }, { id: 2 }].map(reporter.report))).toHaveLength(2);
});

it('ends a schedule that was spread at its new maxRetries', async () => {
  const { reporter, clock, alerts } = virtualReporter(() => 503, { backoff: { ...presets.week, maxRetries: 2 } });
  await reporter.report({ id: 1 });
  await clock.run(HOUR);
  expect(alerts).toMatchObject([{ attempts: 3 }]);
});

it('gives a backoff function the status', async () => {
  const causes = [];
  const { reporter, clock } = virtualReporter(() => 502, { backoff: (_, cause) => void causes.push(cause) });
  await reporter.report({ id: 1 });
  await clock.run(1000);
  expect(causes).toEqual([502]);
});

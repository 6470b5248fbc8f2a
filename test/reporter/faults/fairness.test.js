import { DatabaseSync } from 'node:sqlite';
import { expect, it } from 'vitest';
import { useServer } from '../../support/harness.js';
import { bodiesOf, reportAll, reporterFor, virtualReporter } from '../../support/reporting.js';

const server = await useServer();
const HOUR = 3_600_000;

it.each([
  ['503s', 503, '1s,5s,30s', 100],
  ['503s', 503, undefined, 100],
  ['timeouts', { ms: 60_000 }, '1s,5s,30s', 2000],
])(
  "sends each report of one tenant at once beside another's %s, on the backoff %s",
  { tags: ['slow'] },
  async (_, fault, backoff, longestWait) => {
    const answer = ([{ tenant }]) => (tenant === 'A' ? fault : 200);
    const { reporter, clock, delivered, requests } = virtualReporter(answer, { backoff, timeout: '5s' });
    for (let n = 0; n < 1200; n++) {
      await reporter.report({ id: `a${n}`, tenant: 'A' });
      if (n % 60 === 59) await reporter.report({ id: `b${n}`, tenant: 'B', madeAt: clock.now() });
      await clock.run(500);
    }
    await clock.run(5000);
    const waits = requests.flatMap(({ at, instances: [{ madeAt }] }) => (madeAt ? at - madeAt : []));
    expect(delivered()).toHaveLength(20);
    expect(Math.max(...waits)).toBeLessThanOrEqual(longestWait);
  },
);

it.each([false, { size: 3 }])(
  'delivers single-try reports after an outage that has ended, with batch %j',
  async (batch) => {
    let status = 503;
    const { reporter, clock, delivered } = virtualReporter(() => status, {
      batch,
      backoff: { type: 'none', maxRetries: 0 },
    });
    await reportAll(reporter, 100);
    await clock.run(HOUR);
    status = 200;
    await reportAll(reporter, 10, (n) => ({ id: `later-${n}` }));
    await clock.run(1000);
    expect(delivered()).toHaveLength(10);
  },
);

it('costs a dead backend one request a report, and the probes', async () => {
  const { reporter, clock, requests } = virtualReporter(() => 503, { backoff: '1m{9}' });
  await reportAll(reporter, 500);
  await clock.run(500_000);
  // Twenty in the first five seconds, and then one each time the outage has grown by a twentieth.
  const probes = 20 + Math.log(500 / 5) / Math.log(1.05);
  expect(requests.length).toBeLessThanOrEqual(500 + probes);
});

it.each(['setback', 'extras'])('sets a row aside whose %s is damaged, alerts it, and goes on', async (column) => {
  const route = server.route(503);
  const { reporter, reopen, path, alerts } = reporterFor(route, { owner: 'payments' });
  for (const id of [1, 2, 3]) await reporter.report({ id }, { backoff: '1h 1h' });
  await reporter.close();
  const db = new DatabaseSync(path);
  db.exec(`UPDATE pending SET ${column} = 'x' || substr(${column}, 2) WHERE id = '2'`);
  db.close();
  route.script(200);
  route.requests.length = 0;
  const next = reopen();
  expect(await next.flush()).toMatchObject({ pending: 0, dead: 1 });
  expect(alerts).toMatchObject([
    { instanceId: 2, owner: 'payments', error: { message: expect.stringContaining('damaged') } },
  ]);
  await next.redrive();
  await next.flush();
  expect(
    bodiesOf(route)
      .map(({ id }) => id)
      .sort(),
  ).toEqual([1, 2, 3]);
});

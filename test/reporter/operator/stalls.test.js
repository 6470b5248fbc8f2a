import { expect, it } from 'vitest';
import { onEachBackend } from '../../support/backends.js';
import { useServer } from '../../support/harness.js';
import { reportAll, virtualReporter } from '../../support/reporting.js';

const server = await useServer();
const MINUTE = 60_000;

function collectNotices(after) {
  const notices = [];
  return { notices, stalled: { after, alert: (notice) => void notices.push(notice) } };
}

it('says once after five minutes that it is stalled, and once that it is not', async () => {
  let status = 401;
  const { notices, stalled } = collectNotices();
  const { reporter, clock, warnings, alerts } = virtualReporter(() => status, {
    stalled,
    backoff: 'week',
    name: 'runs',
  });
  await reportAll(reporter, 3);
  await clock.run(5 * MINUTE - 1000);
  expect(notices).toEqual([]);
  await clock.run(2000);
  expect(notices).toMatchObject([{ state: 'stalled', queue: 'runs', pending: 3, status: 401 }]);
  await clock.run(60 * MINUTE);
  status = 200;
  await clock.run(60 * MINUTE);
  expect([notices.map(({ state }) => state), warnings.length, alerts]).toEqual([['stalled', 'ok'], 2, []]);
  expect(warnings[0]).toContain('the queue "runs" has delivered nothing for 5m, with 3 pending: HTTP 401');
});

it.each([
  ['an idle queue', 503, () => {}],
  ['a delayed report', 503, (reporter) => reporter.report({ id: 1 }, { delay: '1d' })],
  ['a paused queue', 503, (reporter) => reporter.pause().then(() => reporter.report({ id: 1 }))],
  ['a rejected report', 422, (reporter) => reporter.report({ id: 1 })],
])('takes %s for no stall', async (_, status, prepare) => {
  const { notices, stalled } = collectNotices();
  const { reporter, clock, warnings } = virtualReporter(() => status, { stalled });
  await prepare(reporter);
  await clock.run(30 * MINUTE);
  expect([notices, warnings]).toEqual([[], []]);
});

it('tries a notice again until it goes out', async () => {
  let tries = 0;
  const alert = () => (++tries < 3 ? Promise.reject(new Error('down')) : undefined);
  const { reporter, clock } = virtualReporter(() => 503, { stalled: { alert } });
  await reporter.report({ id: 1 });
  await clock.run(30 * MINUTE);
  expect(tries).toBe(3);
});

onEachBackend((open) => {
  it('gives one notice for a queue, however many reporters work on it', async () => {
    const route = server.route(503);
    const { notices, stalled } = collectNotices(300);
    const { reporter, reopen, warnings } = await open(route, { stalled });
    const all = [reporter, reopen(), reopen()];
    for (const one of all) await one.report({ id: all.indexOf(one) });
    await expect.poll(() => notices.length).toBeGreaterThan(0);
    for (const one of all) expect((await one.health()).state).toBe('stalled');
    route.script(200);
    await expect.poll(() => reporter.flush().then(() => notices.length)).toBeGreaterThan(1);
    await Promise.all(all.map((one) => one.close()));
    expect([notices.map(({ state }) => state), warnings.length]).toEqual([['stalled', 'ok'], 2]);
  });
});

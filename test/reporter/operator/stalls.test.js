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

it.each([503, { ms: 60_000 }])(
  "tells of heartbeats that replace each other under %j, with the first one's age",
  async (answer) => {
    const { notices, stalled } = collectNotices();
    const { reporter, clock } = virtualReporter(() => answer, { stalled, keep: 'latest' });
    for (let beat = 0; beat < 600; beat++) {
      await reporter.report({ id: 'machine', beat });
      await clock.run(1000);
    }
    expect(notices).toMatchObject([{ state: 'stalled' }]);
    expect(await reporter.health()).toMatchObject({ state: 'stalled', oldestAge: expect.closeTo(10 * MINUTE, -5) });
  },
);

it("tells once of one tenant's 429s that hold another back", async () => {
  const { notices, stalled } = collectNotices();
  const answer = ([{ id }]) => (id[0] === 'a' ? { status: 429, headers: { 'retry-after': '60' } } : 200);
  const { reporter, clock, warnings, delivered } = virtualReporter(answer, { stalled, backoff: undefined });
  for (let n = 0; n < 360; n++) {
    await Promise.all([`a${n}`, `b${n}`].map((id) => reporter.report({ id })));
    await clock.run(10_000);
  }
  expect(delivered().length).toBeGreaterThan(0);
  expect(notices).toMatchObject([{ state: 'stalled', status: 429 }]);
  expect(warnings).toEqual([expect.stringContaining('HTTP 429')]);
  expect(await reporter.health()).toMatchObject({ state: 'stalled', cause: 'HTTP 429' });
});

it('tells once of a report that always fails among rare healthy ones, and again of an outage', async () => {
  let down = false;
  const { notices, stalled } = collectNotices();
  const { reporter, clock } = virtualReporter(([{ id }]) => (down || id === 'bad' ? 500 : 200), {
    stalled,
    backoff: '1m{999}',
  });
  await reporter.report({ id: 'bad' });
  for (let n = 0; n < 12; n++) await clock.run(10 * MINUTE).then(() => reporter.report({ id: n }));
  await clock.run(MINUTE);
  expect(notices).toHaveLength(1);
  down = true;
  await reportAll(reporter, 5);
  await clock.run(30 * MINUTE);
  down = false;
  await clock.run(2 * MINUTE);
  expect(notices.map(({ state }) => state)).toEqual(['stalled', 'stalled', 'ok']);
});

it.each(['skip', 'cancel'])('tells of a second stall after %s has cleared the first', async (clear) => {
  let status = 503;
  const { notices, stalled } = collectNotices();
  const { reporter, clock } = virtualReporter(() => status, { stalled, backoff: '1m{999}', owner: ({ team }) => team });
  const { key } = await reporter.report({ id: 1, team: 'search' });
  await clock.run(6.5 * MINUTE);
  await reporter[clear]([key]);
  await clock.run(MINUTE);
  await reporter.report({ id: 2, team: 'payments' });
  await clock.run(30 * MINUTE);
  status = 200;
  await clock.run(2 * MINUTE);
  expect(notices).toMatchObject([
    { state: 'stalled', instanceId: 1, owner: 'search' },
    { state: 'stalled', instanceId: 2, owner: 'payments' },
    { state: 'ok', instanceId: 2, owner: 'payments' },
  ]);
});

it('tells once of an outage that outlasts the backoff, with one report a minute', async () => {
  const { notices, stalled } = collectNotices();
  const { reporter, clock } = virtualReporter(() => 503, { stalled, backoff: '1m{10}' });
  for (let id = 0; id < 90; id++) await reporter.report({ id }).then(() => clock.run(MINUTE));
  expect(notices).toMatchObject([{ state: 'stalled' }]);
});

it('takes a backlog that drains slowly for no stall', async () => {
  const { notices, stalled } = collectNotices();
  const { reporter, clock } = virtualReporter(() => 200, { stalled, rate: { limit: 1, per: '10s' } });
  await reportAll(reporter, 200);
  await clock.run(30 * MINUTE);
  expect(notices).toEqual([]);
});

onEachBackend((open) => {
  it('shows until when it is throttled, and resume ends that', async () => {
    const route = server.route({ status: 429, headers: { 'retry-after': '3600' } }, 200);
    const { reporter } = await open(route);
    await reporter.report({ id: 1 });
    const throttledUntil = expect.closeTo(Date.now() + 60 * MINUTE, -5);
    await expect.poll(() => reporter.health()).toMatchObject({ state: 'retrying', cause: 'HTTP 429', throttledUntil });
    await reporter.report({ id: 2 });
    await reporter.resume();
    await expect.poll(() => reporter.health()).toMatchObject({ state: 'ok', pending: 0 });
  });

  it('tells of a producer without a worker, and of the worker that then delivers', async () => {
    const { notices, stalled } = collectNotices(300);
    const { reporter, reopen } = await open(server.route(200), { stalled, worker: false });
    await reporter.report({ id: 1 });
    await expect.poll(() => notices).toMatchObject([{ state: 'stalled', error: expect.stringContaining('no worker') }]);
    expect(await reporter.health()).toMatchObject({ state: 'stalled', cause: expect.stringContaining('no worker') });
    reopen({ worker: true });
    await expect.poll(() => notices.map(({ state }) => state)).toEqual(['stalled', 'ok']);
  });

  it('warns once when it is closed with reports pending', async () => {
    const { reporter, warnings } = await open(server.route(503));
    await reportAll(reporter, 3);
    await Promise.all([reporter.close(), reporter.close()]);
    expect(warnings).toEqual([expect.stringContaining('is closed with 3 pending')]);
  });
});

it.each([
  [undefined, 1],
  [() => true, 0],
])('warns once of a 207 that no accept function looks at', async (accept, count) => {
  const { reporter, clock, warnings } = virtualReporter(() => 207, { batch: { size: 2 }, accept });
  await reportAll(reporter, 6);
  await clock.run(1000);
  expect(warnings).toEqual(Array(count).fill(expect.stringContaining('accept option')));
});

it("sends an error's name, message and own members, and never its stack", async () => {
  const { reporter, clock, delivered } = virtualReporter(() => 200);
  const error = Object.assign(new RangeError('declined'), { code: 51, inner: new Error('deep') });
  const withJson = Object.assign(new Error('own'), { toJSON: () => ({ status: 7, stack: 'at x' }) });
  await reporter.report({ id: 1, error, list: [withJson] });
  await clock.run(100);
  expect(delivered()).toEqual([
    {
      id: 1,
      error: { name: 'RangeError', message: 'declined', code: 51, inner: { name: 'Error', message: 'deep' } },
      list: [{ name: 'Error', message: 'own', status: 7 }],
    },
  ]);
  error.inner = error;
  await expect(reporter.report({ id: 2, error })).rejects.toThrow('circular');
});

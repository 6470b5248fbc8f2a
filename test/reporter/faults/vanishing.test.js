import { rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, it } from 'vitest';
import { Backend } from '../../../tools/fault-server/backend.ts';
import { onEachBackend, onEachStore } from '../../support/backends.js';
import { manualClock } from '../../support/clock.js';
import { rejection, useServer } from '../../support/harness.js';
import { describeWith, redis } from '../../support/programs.js';
import { bullmqReporterFor, startRedis } from '../../support/redis.js';
import { reportAll, reporterFor } from '../../support/reporting.js';

const server = await useServer();
const HOUR = 3_600_000;
const html = (body) => ({ headers: { 'content-type': 'text/html; charset=utf-8' }, body });
const PAGE = html('<!DOCTYPE html>\n<html><body>Back soon</body></html>');

it.each([
  ['its folder', (path) => dirname(path)],
  ['its file', (path) => path],
  ['its log', (path) => `${path}-wal`],
])('says so when %s is removed, and acknowledges only what a restart finds', async (_, target) => {
  const route = server.route(503);
  const { reporter, reopen, path, warnings } = reporterFor(route);
  await reporter.report({ id: 'before' });
  rmSync(target(path), { recursive: true });
  await reporter.report({ id: 'after' });
  await reporter.close();
  const found = await Array.fromAsync(reopen().pending(), ({ instance }) => instance.id);
  expect([found, warnings.slice(0, -1)]).toEqual([
    ['before', 'after'],
    [expect.stringContaining('was removed or replaced')],
  ]);
});

it('refuses reports while its path cannot be written again', async () => {
  const { reporter, path } = reporterFor(server.route(503));
  await reporter.report({ id: 'before' });
  rmSync(dirname(path), { recursive: true });
  writeFileSync(dirname(path), 'a file where the folder was');
  expect(await rejection(reporter.report({ id: 'after' }))).toMatchObject({
    code: 'unavailable',
    message: expect.stringContaining('was removed or replaced'),
  });
});

it('refuses an id that JSON leaves out', async () => {
  const { reporter } = reporterFor(server.route(200));
  class Run {
    get id() {
      return 7;
    }
  }
  const instances = [new Run(), Object.create({ id: 7 }), { id: 7, toJSON: () => ({}) }];
  const errors = await Promise.all(instances.map((instance) => rejection(reporter.report(instance))));
  expect(errors).toMatchObject(Array(3).fill({ code: 'invalid', message: expect.stringContaining('id is missing') }));
});

it.each([
  [PAGE, undefined, 1],
  [{ body: PAGE.body }, undefined, 1],
  [html('ok'), undefined, 0],
  [PAGE, () => true, 0],
])('after %j, with accept as %s, leaves %i pending', async (answer, accept, pending) => {
  const { reporter } = reporterFor(server.route(answer), { accept });
  await reporter.report({ id: 1 });
  expect(await reporter.flush()).toMatchObject({ pending, dead: 0 });
});

onEachBackend((open) => {
  it('keeps its backlog through a maintenance page', async () => {
    const [backend, route] = [new Backend(), server.route(PAGE)];
    const { reporter } = await open(route);
    await reportAll(reporter, 60);
    expect(await reporter.flush()).toMatchObject({ pending: 60, dead: 0 });
    route.script(backend.accept);
    await expect.poll(() => reporter.flush().then(() => backend.held.size)).toBe(60);
  });
});

onEachStore((open) => {
  it.each(['in one process', 'across a restart'])('lets no time of an id fall with the clock, %s', async (how) => {
    const [clock, route] = [manualClock(), server.route(200)];
    const { reopen, ...first } = await open(route, { clock });
    let { reporter } = first;
    await reporter.report({ id: 'a', state: 'running' });
    await clock.jump(10);
    await reporter.report({ id: 'b' });
    await reporter.flush();
    if (how !== 'in one process') await reporter.close();
    await clock.jump(-2000);
    if (how !== 'in one process') reporter = reopen();
    await reporter.report({ id: 'a', state: 'completed' });
    await reporter.flush();
    const [running, , completed] = route.requests.map(({ headers }) => Date.parse(headers['reported-at']));
    expect(completed).toBeGreaterThan(running);
  });

  it('waits no longer than scheduled after the clock steps back 3 hours', async () => {
    const [steady, route] = [manualClock(), server.route(503, 200)];
    let offset = 0;
    const clock = { ...steady, now: () => steady.now() + offset };
    const { reporter } = await open(route, { clock, backoff: '1m' });
    await reporter.report({ id: 'a' });
    await expect.poll(() => Array.fromAsync(reporter.pending())).toMatchObject([{ attempts: 1 }]);
    for (let step = 0; step < 4; step++) await steady.advance(5000).then(reporter.stats);
    offset = -3 * HOUR;
    expect((await reporter.stats()).oldestAge).toBeGreaterThan(0);
    await steady.advance(5000);
    await expect
      .poll(async () => (await Array.fromAsync(reporter.pending()))[0].nextTryAt)
      .toBeLessThan(clock.now() + 35_001);
    await steady.advance(35_000);
    await expect.poll(() => route.requests.length).toBe(2);
  });
});

describeWith(redis, 'BullMQ and the clock', () => {
  it('tells of the end of a stall that began before it stepped back 3 hours', async ({ onTestFinished }) => {
    const route = server.route(503);
    const notices = [];
    const stalled = { after: 300, alert: ({ state }) => void notices.push(state) };
    const { reporter } = bullmqReporterFor(await startRedis(), route, { backoff: '200ms{200}', stalled });
    await reporter.report({ id: 'a' });
    await expect.poll(() => notices).toEqual(['stalled']);
    const { now } = Date;
    Date.now = () => now() - 3 * HOUR;
    onTestFinished(() => void (Date.now = now));
    const { length } = route.requests;
    await expect.poll(() => route.requests.length).toBeGreaterThan(length + 1);
    route.script(200);
    await expect.poll(() => notices).toEqual(['stalled', 'ok']);
  });

  it('waits no longer than scheduled, and lets no time fall, after it steps back 3 hours', async ({
    onTestFinished,
  }) => {
    const route = server.route(503);
    const { reporter } = bullmqReporterFor(await startRedis(), route, { backoff: '2s{9}' });
    await reporter.report({ id: 'a' });
    await expect.poll(() => Array.fromAsync(reporter.pending())).toMatchObject([{ attempts: 1 }]);
    const { now } = Date;
    Date.now = () => now() - 3 * HOUR;
    onTestFinished(() => void (Date.now = now));
    await expect.poll(async () => (await Array.fromAsync(reporter.pending()))[0]?.attempts).toBeGreaterThan(1);
    route.script(200);
    await reporter.report({ id: 'a', state: 'completed' });
    await expect.poll(() => route.requests.some(({ body }) => body.includes('completed'))).toBe(true);
    const timeOf = ({ headers }) => Date.parse(headers['reported-at']);
    expect(timeOf(route.requests.find(({ body }) => body.includes('completed')))).toBeGreaterThan(
      timeOf(route.requests[0]),
    );
  });
});

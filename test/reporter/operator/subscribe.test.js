import { expect, it, vi } from 'vitest';
import { memoryStore } from '../../../src/reporter/node.ts';
import { onEachBackend } from '../../support/backends.js';
import { runScript, sleep, useServer } from '../../support/harness.js';
import { reportAll, reporterFor, tempOutbox } from '../../support/reporting.js';

const server = await useServer();

onEachBackend((open) => {
  it('tells a subscriber of each change, of a burst in a few calls, and of nothing once it has left', async () => {
    const route = server.route(503);
    const { reporter } = await open(route);
    const seen = [];
    reporter.subscribe(() => Promise.reject(new Error('A listener that fails changes nothing')));
    const leave = reporter.subscribe((health) => seen.push(health));
    const latest = () => expect.poll(() => seen.at(-1), { timeout: 2500 });
    await latest().toEqual(await reporter.health());
    await reportAll(reporter, 15);
    await latest().toMatchObject({ pending: 15, state: 'retrying', cause: 'HTTP 503' });
    await reporter.pause();
    await latest().toMatchObject({ state: 'paused' });
    route.script(200);
    await reporter.resume();
    await latest().toMatchObject({ pending: 0, state: 'ok' });
    const count = seen.length;
    leave();
    await reporter.pause();
    await sleep(300);
    expect([seen.length, count < 12]).toEqual([count, true]);
  });

  it('tells a subscriber when only the number of dead letters changes', async () => {
    const { reporter } = await open(server.route(422));
    const { key } = await reporter.report({ id: 1 });
    await expect.poll(reporter.health).toMatchObject({ pending: 0, dead: 1, owedAlerts: 0 });
    const seen = [];
    reporter.subscribe(({ dead }) => seen.push(dead));
    await expect.poll(() => seen).toEqual([1]);
    await reporter.discard([key]);
    await expect.poll(() => seen, { timeout: 5000 }).toEqual([1, 0]);
  });

  it('tells of a change that another reporter has made', { tags: ['slow'] }, async () => {
    const { reporter, reopen } = await open(server.route(200), { worker: false });
    const seen = [];
    reporter.subscribe(({ pending }) => seen.push(pending));
    await expect.poll(() => seen).toEqual([0]);
    await reopen().report({ id: 1 });
    await expect.poll(() => seen, { timeout: 5000 }).toEqual([0, 1]);
  });
});

it('reads the store only for a subscriber, and tells of a stall that time alone brings', async () => {
  vi.useFakeTimers();
  const store = memoryStore();
  let reads = 0;
  const open = async (name) => Object.assign(await store.open(name), { owedAlerts: async () => (reads++, 0) });
  const send = () => Promise.reject(new Error('Down'));
  const { reporter } = reporterFor({}, { name: 'runs', send, store: { open } });
  await reporter.report({ id: 1 });
  await vi.advanceTimersByTimeAsync(60_000);
  const [before, states] = [reads, []];
  const leave = reporter.subscribe(({ state }) => states.push(state));
  await vi.advanceTimersByTimeAsync(245_000);
  leave();
  const atEnd = reads;
  await vi.advanceTimersByTimeAsync(60_000);
  vi.useRealTimers();
  expect([before, states, reads]).toEqual([0, ['retrying', 'stalled'], atEnd]);
});

it('keeps no process alive', async () => {
  const { code, stdout } = await runScript(`import { createReporter } from 'resilient-client/reporter';
    createReporter({ url: '${server.url}', path: '${tempOutbox()}' }).subscribe(({ state }) => console.log(state));`);
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'ok\n' });
});

import { inspect } from 'node:util';
import ky from 'ky';
import { Response as ForeignResponse } from 'undici';
import { expect, it } from 'vitest';
import { Digest } from '../../../src/alerts/digest.ts';
import { ConfigError, createResilientClient } from '../../../src/index.ts';
import { createReporter, memoryStore } from '../../../src/reporter/node.ts';
import { onEachBackend } from '../../support/backends.js';
import { sleep, useServer } from '../../support/harness.js';
import { begin, freshStore } from '../../support/postgres.js';
import { describeWith, postgres } from '../../support/programs.js';
import { bodiesOf, reportAll, reporterFor } from '../../support/reporting.js';

const server = await useServer();
const sending = (send, options) => reporterFor({}, { name: 'runs', store: memoryStore(), send, ...options });
const throwing = (members) => () => Promise.reject(Object.assign(new Error('no'), members));
const inTwoHours = { 'Retry-After': '7200' };
const read = (response) => response.text().then(() => response);
const redirect = () => fetch(server.route({ status: 302, headers: { location: server.route(200).path } }).url);

class Invalid extends Error {}

it.each([
  ['a 200', () => new Response('ok'), 'delivered'],
  ['a 200 that it has read', () => read(new Response('ok')), 'delivered', { accept: ({ ok }) => ok }],
  ['a 422', () => new Response('no', { status: 422 }), 'dead'],
  ["another fetch's 503", () => new ForeignResponse('no', { status: 503 }), 'an hour'],
  ['a 503 with a wait', () => new Response('no', { status: 503, headers: inTwoHours }), 'two hours'],
  ['a 200 that accept declines', () => new Response('no'), 'an hour', { accept: () => false }],
  ['a login page', () => new Response('<html>'), 'an hour'],
  ['a redirect that fetch has followed', redirect, 'an hour'],
  ['a redirect that accept takes', redirect, 'delivered', { accept: ({ ok }) => ok }],
  ['nothing', () => {}, 'delivered'],
  ['false', () => false, 'delivered'],
  ['an object like a response', () => ({ ok: false, status: 500, headers: new Headers() }), 'delivered'],
  ["ky's error for a 400", () => ky.post(server.route(400).url), 'dead'],
  ["ky's error with a wait", () => ky.post(server.route({ status: 503, headers: inTwoHours }).url), 'two hours'],
  ['an error with a status and plain headers', throwing({ status: 503, headers: inTwoHours }), 'two hours'],
  ['an error with a response', throwing({ status: 'failed', response: { status: 410 } }), 'dead'],
  ['an error with an exit status', throwing({ status: 1 }), 'an hour'],
  [
    'an error with a status that is retried here',
    throwing({ status: 400 }),
    'an hour',
    { retryOn: { statuses: [400] } },
  ],
  ['an excluded class', () => Promise.reject(new Invalid()), 'dead', { retryOn: { exclude: [Invalid] } }],
  ['an excluded code', throwing({ code: 'quota', status: 429 }), 'dead', { retryOn: { exclude: ['quota'] } }],
  ['an error with a rule', throwing({ code: 'busy' }), 'two hours', { backoffOn: [{ on: 'busy', use: '2h' }] }],
  ['a throw at once', () => JSON.parse('{'), 'an hour'],
  ['a rejection with nothing', () => Promise.reject(), 'an hour'],
  ['an error that cannot be read', () => Promise.reject(new Proxy({}, { get: () => JSON.parse('{') })), 'an hour'],
])('judges %s', async (_, send, expected, options) => {
  const { reporter } = sending(send, options);
  await reporter.report({ id: 1 });
  await expect.poll(async () => (await Array.fromAsync(reporter.pending()))[0]?.attempts).not.toBe(0);
  const [[pending], { dead }] = [await Array.fromAsync(reporter.pending()), await reporter.stats()];
  const next = pending && (pending.nextTryAt - Date.now() > 7_000_000 ? 'two hours' : 'an hour');
  expect(next ?? (dead ? 'dead' : 'delivered')).toBe(expected);
});

it.each([
  ['url', { url: 'http://a.test/' }],
  ['headers', { headers: {} }],
  ['sign', { sign: { secret: 'c2VjcmV0' } }],
  ['client', { client: createResilientClient() }],
  ['name', { name: undefined }],
])('refuses send because of %s', (option, options) => {
  const create = () => createReporter({ name: 'runs', store: memoryStore(), send() {}, ...options });
  expect(create).toThrow(ConfigError);
  expect(create).toThrow(new RegExp(`^${option}: .*send`));
});

it('gives batches as arrays, and halves one until the bad report stands alone', async () => {
  const taken = [];
  const send = (reports) =>
    reports.some(({ instance }) => instance.id === 5) ? throwing({ status: 422 })() : taken.push(...reports);
  const { reporter, alerts } = sending(send, { batch: true });
  await reportAll(reporter, 8);
  expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 1 });
  await expect.poll(() => alerts).toMatchObject([{ instanceId: 5, status: 422 }]);
  expect(taken.map(({ instance }) => instance.id)).toEqual([0, 1, 2, 3, 4, 6, 7]);
});

it("names the queue in logs and alerts, and keeps an error's secrets out of them and of the store", async () => {
  const error = { message: 'PUT https://me:secret@a.test/runs?key=secret failed', config: { token: 'secret' } };
  const notices = [];
  const stalled = { after: 50, alert: (notice) => notices.push(notice) };
  const { reporter, lines, alerts } = sending(throwing(error), { backoff: '1500ms{1}', stalled });
  await reporter.report({ id: 1 });
  await expect.poll(() => alerts).toHaveLength(1);
  const digest = new Digest();
  for (const subject of [notices[0], ...alerts]) digest.add(subject);
  expect(digest.text()).toMatch(/^Queue runs is stalled\n[^]*was not delivered: runs\n/);
  expect(lines).toEqual([expect.stringContaining('runs failed (reason: attempts')]);
  const dead = await Array.fromAsync(reporter.deadLetters());
  expect(inspect([lines, alerts, notices, dead], { depth: 9 })).not.toMatch(/secret|POST/);
});

onEachBackend((given) => {
  it('gives send what the receiver would give, on a queue that moves from url to send and back', async () => {
    const route = server.route(503);
    const { reporter, reopen } = await given(route, { name: 'runs' });
    const { key } = await reporter.report({ id: 1 });
    await expect.poll(() => route.requests).toHaveLength(1);
    await reporter.close();
    const got = [];
    const middle = reopen({ url: undefined, send: (one) => (one.instance.id === 1 ? got.push(one) : throwing()()) });
    await middle.report({ id: 2 });
    expect(await middle.flush()).toMatchObject({ pending: 1 });
    await middle.close();
    expect(got).toEqual([{ key, reportedAt: route.requests[0].headers['reported-at'], instance: { id: 1 } }]);
    route.script(200);
    expect(await reopen().flush()).toMatchObject({ pending: 0, dead: 0 });
    expect(bodiesOf(route)).toEqual([{ id: 1 }, { id: 2 }]);
  });

  it.each([200, false])('is held up by no send that never settles, under a timeout of %s', async (timeout) => {
    const signals = new Map();
    const send = ({ instance: { id } }, { signal }) => (signals.set(id, signal), id || new Promise(() => {}));
    const { reporter } = await given({}, { name: 'runs', send, timeout });
    await reportAll(reporter, 40);
    await expect.poll(() => reporter.stats()).toMatchObject({ pending: 1 });
    await sleep(300);
    expect(signals.get(0).reason?.name).toBe(timeout ? 'TimeoutError' : undefined);
    expect(await reporter.close({ timeout: 100 })).toMatchObject({ pending: 1, dead: 0 });
    expect([...signals].filter(([, { aborted }]) => aborted).map(([id]) => id)).toEqual([0]);
  });
});

describeWith(postgres, 'in a transaction', () => {
  it('gives send only what has committed', async () => {
    const ids = [];
    const { reporter } = sending(({ instance }) => ids.push(instance.id), { store: freshStore() });
    for (const id of ['COMMIT', 'ROLLBACK']) {
      const transaction = await begin();
      await reporter.report({ id }, { transaction });
      await transaction.query(id);
    }
    await reporter.flush();
    expect(ids).toEqual(['COMMIT']);
  });
});

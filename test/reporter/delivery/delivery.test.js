import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { createResilientClient, VetoError } from '../../../src/index.ts';
import { createReporter, memoryStore } from '../../../src/reporter/node.ts';
import { manualClock } from '../../support/clock.js';
import { given, ownServer, rejection, runScript, sleep, useServer } from '../../support/harness.js';
import { bodiesOf, reportAll, reporterFor, tempOutbox } from '../../support/reporting.js';

const server = await useServer();

async function outcomeOf(step, options) {
  const route = server.route(step);
  const made = reporterFor(route, options);
  await made.reporter.report({ id: 'a' });
  await expect.poll(made.reporter.health).toSatisfy(({ pending, lastError }) => !pending || lastError);
  const { pending, dead } = await made.reporter.stats();
  if (dead) await made.reporter.flush();
  return { ...made, route, state: pending ? 'pending' : dead ? 'dead' : 'delivered' };
}

describe('the wire', () => {
  it('carries the instance, with one key and time on every try', async () => {
    const route = server.route(503, 200);
    let token = 0;
    const client = createResilientClient({ baseUrl: server.url, headers: { app: 'shop' } });
    const { reporter } = reporterFor(
      { url: route.path },
      { client, clock: manualClock(), headers: async () => ({ token: `t${++token}` }) },
    );
    const { key } = await reporter.report({ id: 'order-7', status: 'é' });
    await reporter.flush();
    expect(await reporter.flush()).toEqual({ pending: 0, dead: 0, oldestAge: 0 });
    const fixed = {
      'idempotency-key': key,
      'reported-at': '2026-01-01T00:00:00.000Z',
      'content-type': 'application/json',
      app: 'shop',
    };
    expect(route.requests).toMatchObject(
      ['t1', 't2'].map((token) => ({ method: 'POST', headers: { ...fixed, token } })),
    );
    expect(bodiesOf(route)[1]).toEqual({ id: 'order-7', status: 'é' });
  });

  it('gives reports of one id rising times within a millisecond', async () => {
    const route = server.route(200);
    const { reporter } = reporterFor(route, { clock: manualClock() });
    await reportAll(reporter, 3, () => ({ id: 'a' }));
    await reporter.flush();
    expect(route.requests.map(({ headers }) => headers['reported-at'].slice(-4))).toEqual(['000Z', '001Z', '002Z']);
  });

  it("leaves the client's retries, recovery, log and alert out", async () => {
    const { client, alerts, lines } = given({ recover: () => new Response(), idempotencyKey: true });
    const { route, state } = await outcomeOf(503, { client });
    expect([state, route.requests.length, alerts, lines]).toEqual(['pending', 1, [], []]);
  });
});

describe('answers', () => {
  it.each([
    ...[200, 202, 204].map((step) => [step, 'delivered']),
    ...['reset', 401, 403, 404, 405, 408, 409, 425, 429, 500, 501, 503, 304].map((step) => [step, 'pending']),
    ...[400, 410, 413, 422].map((step) => [step, 'dead']),
  ])('after %s a report is %s', async (step, state) => {
    expect((await outcomeOf(step)).state).toBe(state);
  });

  it.each([
    [0, 10_000],
    [500_000, 25_000],
  ])('without a client, gives %i bytes %i ms', async (bytes, timeout) => {
    const [route, clock] = [server.route('hang'), manualClock()];
    const { reporter } = reporterFor(route, { clock });
    await reporter.report({ id: 1, padding: 'x'.repeat(bytes) });
    await expect.poll(() => route.requests.length).toBe(1);
    await clock.advance(timeout);
    await expect.poll(async () => (await reporter.health()).lastError).toContain(`No answer within ${timeout}ms`);
    await expect.poll(() => route.requests[0].dropped).toBe(true);
  });

  it('tries again after a timeout', async () => {
    expect((await outcomeOf('hang', { client: createResilientClient({ timeout: 20 }) })).state).toBe('pending');
  });

  it.each([
    [301, 'pending'],
    [302, 'pending'],
    [303, 'pending'],
    [307, 'delivered'],
    [308, 'delivered'],
  ])('after a %i redirect a report is %s', async (status, state) => {
    const target = server.route(200);
    expect((await outcomeOf({ status, headers: { location: target.path } })).state).toBe(state);
    expect(bodiesOf(target)).toEqual(state === 'delivered' ? [{ id: 'a' }] : []);
  });

  it('follows a redirect that appears later, on the next try', async () => {
    const target = server.route(200);
    const { reporter, route } = await outcomeOf(200, { backoff: '1ms' });
    route.script({ status: 308, headers: { location: target.path } });
    await reporter.report({ id: 'b' });
    await expect.poll(() => bodiesOf(target)).toEqual([{ id: 'b' }]);
  });

  it('takes no credentials to another origin, and no login page behind a 307 for a delivery', async () => {
    const elsewhere = (await ownServer()).route({ status: 302, headers: { location: server.route(200).url } });
    const options = {
      headers: { token: 'secret' },
      client: createResilientClient({ headers: { authorization: 'secret' } }),
    };
    expect((await outcomeOf({ status: 307, headers: { location: elsewhere.url } }, options)).state).toBe('pending');
    expect([bodiesOf(elsewhere), inspect(elsewhere.requests[0].headers).includes('secret')]).toEqual([
      [{ id: 'a' }],
      false,
    ]);
  });

  it.each([
    [{ body: '{"code":0}' }, 'delivered'],
    [{ body: '{"code":7}' }, 'pending'],
    [{ body: '<html>' }, 'pending'],
    [{ status: 409, body: '{"code":0}' }, 'delivered'],
    [{ status: 503, body: '{"code":0}' }, 'pending'],
    [{ status: 400, body: '{"code":7}' }, 'dead'],
  ])('with accept, after %j a report is %s', async (step, state) => {
    expect((await outcomeOf(step, { accept: async (response) => (await response.json()).code === 0 })).state).toBe(
      state,
    );
  });
});

describe('order', () => {
  it('holds back only the id of a stuck report, and nothing behind a dead one', async () => {
    let stuck = true;
    const arrived = [];
    const route = server.route(({ body }) => {
      const { id, n } = JSON.parse(body);
      if (n === 0 && id === 'dead') return 422;
      return id === 'stuck' && stuck ? 500 : (arrived.push(id + n), 200);
    });
    const { reporter } = reporterFor(route);
    for (const n of [0, 1, 2]) for (const id of ['stuck', 'dead']) await reporter.report({ id, n });
    expect(await reporter.flush()).toMatchObject({ pending: 3, dead: 1 });
    stuck = false;
    await reporter.flush();
    expect(arrived).toEqual(['dead1', 'dead2', 'stuck0', 'stuck1', 'stuck2']);
  });

  it('sends as many at once as concurrency allows, and no more', async () => {
    let [active, peak] = [0, 0];
    const route = server.route(async () => {
      peak = Math.max(peak, ++active);
      await sleep(30);
      return (active--, 200);
    });
    const { reporter } = reporterFor(route, { concurrency: 3 });
    await reportAll(reporter, 12);
    expect([(await reporter.flush()).pending, peak]).toEqual([0, 3]);
  });
});

describe('dead letters', () => {
  it('are logged, alerted and listed, and can be redriven or discarded', async () => {
    const route = server.route(422);
    const { reporter, alerts, lines } = reporterFor(route, { concurrency: 1, owner: ({ id }) => `team-${id}` });
    const [a, b, c] = (await reportAll(reporter, 3)).map(({ key }) => key);
    await reporter.flush();
    expect(alerts[1]).toMatchObject({
      key: b,
      instanceId: 1,
      owner: 'team-1',
      reason: 'not-retryable',
      status: 422,
      attempts: 1,
      url: route.url,
    });
    expect(lines[0]).toBe(
      `resilient-client: dead letter ${a} (instance 0): POST ${route.url} failed (reason: not-retryable, attempts: 1, owner: team-0): HTTP 422`,
    );
    expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject(
      [a, b, c].map((key, id) => ({ key, instance: { id }, attempts: 1 })),
    );

    route.script(200);
    expect([
      await reporter.discard([a, a, 'unknown']),
      await reporter.redrive([b]),
      await reporter.redrive([]),
      await reporter.redrive(),
    ]).toEqual([1, 1, 0, 1]);
    expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 0 });
    expect(route.requests.slice(3).map(({ headers }) => headers['idempotency-key'])).toEqual([b, c]);
    expect([alerts.length, lines.length]).toEqual([3, 3]);
  });

  it('are redriven once each, even if they die again meanwhile', async () => {
    const { reporter, alerts } = reporterFor(server.route(422), { store: memoryStore() });
    await reportAll(reporter, 250);
    await reporter.flush();
    expect([await reporter.redrive(), (await reporter.flush()).dead, alerts.length]).toEqual([250, 250, 500]);
  });

  it('are alerted even if owner, logger and listeners throw', async () => {
    const bad = () => JSON.parse('');
    const { alerts } = await outcomeOf(422, {
      owner: bad,
      logger: { error: bad },
      listeners: { onError: bad, onEnd: bad },
    });
    expect(alerts).toMatchObject([{ instanceId: 'a', owner: undefined }]);
  });
});

describe('report()', () => {
  const cycle = { id: 1 };
  cycle.self = cycle;

  it.each([
    [cycle, 'invalid', /cannot be written as JSON: Converting circular/],
    [{ id: 1, big: 1n }, 'invalid', /cannot be written as JSON.*BigInt/],
    ...[{}, { id: '' }, { id: NaN }, null, [1]].map((instance) => [instance, 'invalid', /an object with an id/]),
    [{ id: 1, text: 'é'.repeat(600_000) }, 'limit', /1200018 bytes, and limits.reportBytes is 1048576/],
  ])('refuses a bad instance, and stores its neighbour: %#', async (instance, code, message) => {
    const { reporter } = reporterFor(server.route(503));
    const [error] = await Promise.all([rejection(reporter.report(instance)), reporter.report({ id: 2 })]);
    expect([error.code, error.message, (await reporter.stats()).pending]).toEqual([
      code,
      expect.stringMatching(message),
      1,
    ]);
  });

  it('names the limit of a full store', async () => {
    const { reporter } = reporterFor(server.route(503), { limits: { count: 2 } });
    await reportAll(reporter, 2);
    expect((await rejection(reporter.report({ id: 3 }))).message).toContain('limits.count (2)');
  });

  it('tells listeners, who can veto', async () => {
    const events = [];
    const names = ['onError', 'onRetry', 'onDelivered', 'onEnd'];
    const listener = Object.fromEntries(
      names.map((name) => [name, ({ instance, attempt }) => events.push(`${name} ${instance.id} ${attempt}`)]),
    );
    const { reporter } = reporterFor(server.route(503, 200), {
      backoff: '1ms',
      listeners: [listener, { onStart: ({ instance }) => instance.id !== 'no' }],
    });
    expect(await rejection(reporter.report({ id: 'no' }))).toBeInstanceOf(VetoError);
    await reporter.report({ id: 'a' });
    await expect.poll(() => events).toEqual(['onError a 1', 'onRetry a 1', 'onDelivered a 2', 'onEnd a 2']);
  });

  it.each([
    [{}, 'url: got undefined'],
    [{ url: 'instances' }, 'url: got "instances", expected a URL, or a baseUrl'],
    [{ url: '/instances' }, 'url: expected an http or https URL'],
    [{ url: server.url, concurency: 1 }, 'concurency: unknown option, expected "concurrency"'],
    [{ url: server.url, path: 'a', store: memoryStore() }, 'path or store, not both'],
  ])('is not reached with the options %j', (options, message) => {
    expect(() => createReporter(options)).toThrow(message);
  });
});

describe('closing', () => {
  it('waits for a send under way, and then refuses reports', async () => {
    const route = server.route({ delay: 100 });
    const { reporter } = reporterFor(route, { concurrency: 1 });
    await reportAll(reporter, 3);
    await expect.poll(() => route.requests.length).toBeGreaterThan(0);
    expect((await reporter.close()).pending).toBe(3 - route.requests.length);
    expect((await rejection(reporter.report({ id: 9 }))).code).toBe('closed');
    await reporter[Symbol.asyncDispose]();
  });

  it('calls off a send that outlasts the timeout, so that the next process need not wait for its lease', async () => {
    const route = server.route('hang', 200);
    const { reporter, reopen } = reporterFor(route);
    await reporter.report({ id: 1 });
    await expect.poll(() => route.requests.length).toBe(1);
    expect([(await reporter.flush({ timeout: 20 })).pending, (await reporter.close({ timeout: 20 })).pending]).toEqual([
      1, 1,
    ]);
    expect((await reopen().flush()).pending).toBe(0);
  });

  it('lets a flush end that was called just before it', async () => {
    const { reporter } = reporterFor(server.route(503));
    await reporter.report({ id: 1 });
    expect(await Promise.all([reporter.flush(), reporter.close()])).toMatchObject([{ pending: 1 }, { pending: 1 }]);
  });

  it('stores a report that was not awaited', async () => {
    const { reporter } = reporterFor(server.route(503));
    void reporter.report({ id: 1 });
    expect((await reporter.close()).pending).toBe(1);
  });

  it('is not needed for a script to make its first try and exit', async () => {
    const route = server.route(503);
    const { code } = await runScript(`
      import { createReporter } from 'resilient-client/reporter';
      await createReporter({ url: '${route.url}', path: '${tempOutbox()}', backoff: '1h', alert() {} }).report({ id: 1 });`);
    expect([code, route.requests.length]).toEqual([0, 1]);
  });
});

it('keeps every secret out of the store, the log and the alert', async () => {
  const route = server.route('reset');
  const url = `${route.url.replace('//', '//me:hunter2@')}?token=hunter2`;
  const talkative = (input, init) =>
    fetch(input, init).catch(() => Promise.reject(new TypeError(`${input} ${[...init.headers].join(' ')}`)));
  const { reporter, reopen, path, ...seen } = reporterFor(
    { url },
    { backoff: '0s', client: createResilientClient({ fetch: talkative }), headers: { token: 'Bearer hunter2' } },
  );
  const variants = [
    reporter,
    reopen({ name: 'a', headers: () => ({ token: 'hunter2\nx' }) }),
    reopen({ name: 'b', headers: () => Promise.reject(new Error('hunter2')) }),
  ];
  for (const one of variants) await one.report({ id: 1 });
  await expect.poll(() => seen.alerts.length).toBe(3);

  const basic = btoa('me:hunter2');
  expect(route.requests[0]).toMatchObject({
    url: `${route.path}?token=hunter2`,
    headers: { authorization: `Basic ${basic}` },
  });
  const files = readdirSync(dirname(path)).map((file) => readFileSync(join(dirname(path), file), 'latin1'));
  const everything = files.join() + inspect(seen, { depth: 9 });
  expect([everything.includes('{"id":1}'), everything.includes('hunter2'), everything.includes(basic)]).toEqual([
    true,
    false,
    false,
  ]);
});

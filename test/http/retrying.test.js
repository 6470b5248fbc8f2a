import { describe, expect, it } from 'vitest';
import { createResilientClient, createResilientFetch, fixed, TimeoutError, VetoError } from '../../src/index.ts';
import { manualClock, rushingClock } from '../support/clock.js';
import { given, ownServer, rejection, runScript, useServer } from '../support/harness.js';

const server = await useServer();

describe('statuses and methods', () => {
  it.each([408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524, 529, 'reset'])(
    'retries a GET after %s',
    async (fault) => {
      const route = server.route(fault, fault, 200);
      expect((await given().client.fetch(route.url)).status).toBe(200);
      expect(route.requests).toHaveLength(3);
    },
  );

  it.each([400, 403, 404, 409, 413])('takes %i for an answer', async (status) => {
    const { client, alerts, lines } = given();
    const route = server.route(status);
    expect((await client.fetch(route.url)).status).toBe(status);
    expect([route.requests.length, alerts, lines, client.stats().default.succeeded]).toEqual([1, [], [], 1]);
  });

  it('resolves with the last response, body unread', async () => {
    const route = server.route(503, 502, { status: 500, body: 'last' });
    const response = await createResilientFetch({ backoff: '0s 0s', logger: false })(route.url);
    expect([response.status, response.bodyUsed, response.url, await response.text()]).toEqual([
      500,
      false,
      route.url,
      'last',
    ]);
  });

  it('takes a class of statuses', async () => {
    const { client } = given({ retryOn: { statuses: ['5xx'] } });
    expect((await client.fetch(server.route(501, 599, 429, 200).url)).status).toBe(429);
  });

  it.each([503, 'reset'])('does not repeat a POST after %s', async (fault) => {
    const { client, alerts } = given({ retryOn: { when: () => true } });
    const route = server.route(fault, 200);
    await client.fetch(route.url, { method: 'post' }).catch(() => {});
    expect([route.requests.length, alerts[0].reason]).toEqual([1, 'not-retryable']);
  });

  it('repeats a POST on a 429, unless a redirect came first', async () => {
    const { client } = given();
    expect((await client.fetch(server.route(429, 200).url, { method: 'POST' })).status).toBe(200);
    const order = server.route({ status: 303, headers: { location: server.route(429, 200).url } });
    expect((await client.fetch(order.url, { method: 'POST' })).status).toBe(429);
    expect(order.requests).toHaveLength(1);
  });

  it('sends one idempotency key per call, and keeps a given one', async () => {
    const { client } = given({ idempotencyKey: true });
    const route = server.route(503, 200, 503, 200, 503, 200);
    for (const headers of [{}, {}, { 'Idempotency-Key': 'mine' }])
      await client.fetch(route.url, { method: 'POST', headers });
    const keys = route.requests.map(({ headers }) => headers['idempotency-key']);
    expect(keys).toEqual([keys[0], keys[0], keys[2], keys[2], 'mine', 'mine']);
    expect(new Set(keys).size).toBe(3);
  });
});

describe('retryOn.when', () => {
  it('can read a 200, and leaves the caller its body', async () => {
    const { client } = given({ retryOn: { when: async ({ response }) => (await response.json()).busy } });
    const route = server.route({ body: '{"busy":true}' }, { body: '{"id":7}' });
    expect(await (await client.fetch(route.url)).json()).toEqual({ id: 7 });
  });

  it('can stop a retry, but cannot beat maxAttempts', async () => {
    for (const [verdict, count] of [
      [false, 1],
      [true, 3],
      [undefined, 3],
    ]) {
      const route = server.route(503);
      await given({ retryOn: { when: () => verdict } }).client.fetch(route.url);
      expect(route.requests).toHaveLength(count);
    }
  });

  it('is not held for ever by a stalled body', async () => {
    const { client } = given({
      timeout: 300,
      retryOn: { when: async ({ response }) => (await response.text()) !== 'ok' },
    });
    const route = server.route('stall', 200);
    expect(await (await client.fetch(route.url)).text()).toBe('ok');
    await expect.poll(() => route.requests[0].dropped).toBe(true);
  });
});

describe('time', () => {
  it('waits as the backoff says, in full beyond what a timer holds', async () => {
    const clock = rushingClock();
    await given({ clock, timeout: false, backoff: '1s 30d' }).client.fetch(server.route(503, 503, 200).url);
    expect(clock.waits).toEqual([1000, 2_147_483_647, 444_516_353]);
  });

  it('takes jitter from the injected random', async () => {
    const clock = rushingClock();
    await createResilientFetch({ clock, random: () => 0.5, timeout: false })(server.route(503, 503, 200).url);
    expect(clock.waits).toEqual([150, 300]);
  });

  it('aborts and retries an attempt that times out, and rejects with TimeoutError at last', async () => {
    const clock = manualClock();
    const route = server.route('hang');
    const error = rejection(given({ clock, maxAttempts: 2 }).client.fetch(route.url));
    for (const count of [1, 2]) {
      await expect.poll(() => route.requests.length).toBe(count);
      await clock.advance(10_000);
    }
    expect(await error).toBeInstanceOf(TimeoutError);
    await expect.poll(() => route.requests.map(({ dropped }) => dropped)).toEqual([true, true]);
    expect(clock.timers.size).toBe(0);
  });

  it('does not begin a wait that the deadline leaves no room for', async () => {
    const { client, alerts } = given({ deadline: '20s', backoff: '1ms 1h' });
    const response = await client.fetch(server.route(503).url);
    expect([await response.text(), alerts[0].reason, alerts[0].attempts]).toEqual(['ok', 'deadline', 2]);
  });

  it.each([
    ['an attempt', {}],
    ['a hook', { beforeAttempt: () => new Promise(() => {}) }],
  ])('cuts %s short at the deadline', async (_, options) => {
    const { client, alerts } = given({ deadline: 50, ...options });
    expect(await rejection(client.fetch(server.route('hang').url))).toBeInstanceOf(TimeoutError);
    expect(alerts.map(({ reason }) => reason)).toEqual(['deadline']);
  });

  it('goes on for 5 tries or 30 s, whichever is longer', async () => {
    for (const [delay, count] of [
      ['1m', 5],
      ['5s', 7],
    ]) {
      const route = server.route(503);
      const retryWhile = ({ attempt, elapsed }) => attempt < 5 || elapsed < 30_000;
      const policy = {
        clock: rushingClock(),
        timeout: false,
        maxAttempts: Infinity,
        backoff: fixed({ delay }),
        retryWhile,
      };
      await given().client.fetch(route.url, { policy });
      expect(route.requests).toHaveLength(count);
    }
  });

  it('lets a script exit as soon as its call is over', async () => {
    const { stdout, code } = await runScript(`
      import { createResilientClient } from 'resilient-client';
      const client = createResilientClient({ timeout: '1h', deadline: '2h', backoff: '1ms', hedge: { after: '1h' } });
      await (await client.fetch('${server.route(503, 200).url}')).text();
      for (const _ of [1, 2]) await client.get('${server.route(503).url}').catch(() => {});
      console.log(process.getActiveResourcesInfo().includes('Timeout'));`);
    expect([stdout, code]).toEqual(['false\n', 0]);
  });
});

describe('hooks', () => {
  it('renews a token after a 401', async () => {
    const route = server.route(({ headers }) => (headers.authorization === 'new' ? 200 : 401));
    const { client } = given({
      headers: { authorization: 'old' },
      retryOn: { statuses: [401] },
      async beforeAttempt({ lastResponse, headers }) {
        if (lastResponse?.status === 401) headers.set('authorization', 'new');
      },
    });
    expect((await client.fetch(route.url)).status).toBe(200);
    await client.fetch(route.url);
    expect(route.requests.map(({ headers }) => headers.authorization)).toEqual(['old', 'new', 'old', 'new']);
  });

  it('lets beforeAttempt call the same origin under a limit of one', async () => {
    const token = server.route({ body: 'fresh' });
    const { client } = given({
      concurrency: { limit: 1 },
      beforeAttempt: async ({ headers }) =>
        headers.set('token', await client.get(token.url, { policy: { beforeAttempt: false } }).text()),
    });
    const route = server.route(200);
    await client.fetch(route.url);
    expect(route.requests[0].headers.token).toBe('fresh');
  });

  it('tells listeners each step', async () => {
    const events = [];
    const names = ['onStart', 'onError', 'onRetry', 'onSuccess', 'onEnd'];
    const listener = Object.fromEntries(
      names.map((name) => [name, (event) => events.push([name, event.attempt, event.delay ?? event.result])]),
    );
    await given({ listeners: [listener], backoff: '2ms' }).client.fetch(server.route(503, 200).url);
    expect(events).toEqual([
      ['onStart', 0, undefined],
      ['onError', 1, undefined],
      ['onRetry', 1, 2],
      ['onSuccess', 2, undefined],
      ['onEnd', 2, 'succeeded'],
    ]);
  });

  it('lets a listener veto', async () => {
    const { client, alerts } = given({ listeners: { onStart: () => false } });
    const route = server.route(200);
    expect(await rejection(client.fetch(route.url))).toBeInstanceOf(VetoError);
    expect([route.requests, alerts, client.stats().default.rejected]).toEqual([[], [], 1]);
  });

  it('recovers with a response, and still alerts', async () => {
    const { client, alerts } = given({ recover: ({ status }) => new Response(`cached after ${status}`) });
    const route = server.route({ status: 503, fault: 'stall' });
    expect(await client.get(route.url).text()).toBe('cached after 503');
    expect(alerts).toHaveLength(1);
    expect(client.stats()).toEqual({
      default: {
        calls: 1,
        attempts: 3,
        errors: 3,
        succeeded: 0,
        failed: 0,
        recovered: 1,
        rejected: 0,
        breaker: 'closed',
      },
    });
    await expect.poll(() => route.requests.every(({ dropped }) => dropped)).toBe(true);
  });

  it('lets the failure stand when no recovery fits', async () => {
    for (const recover of [[{ on: TimeoutError, use: () => new Response() }], () => {}]) {
      expect(await rejection(given({ recover }).client.fetch(server.route('reset').url))).toBeInstanceOf(TypeError);
    }
  });
});

it('rides out an outage', async () => {
  const flaky = await ownServer();
  const route = flaky.route(200);
  await flaky.stop();
  const { client } = given({ beforeAttempt: ({ attempt }) => attempt === 3 && flaky.start() });
  expect((await client.fetch(route.url)).status).toBe(200);
  expect(client.stats().default).toMatchObject({ attempts: 3, errors: 2 });
});

it('can be the global fetch, also under a second client', async () => {
  const original = globalThis.fetch;
  try {
    globalThis.fetch = given().client.fetch;
    const second = createResilientClient({ backoff: '0s', logger: false });
    const [one, two, three] = [1, 2, 3].map(() => server.route(503));
    await Promise.all([
      fetch(one.url),
      second.fetch(two.url),
      second
        .extend({})
        .get(three.url)
        .catch(() => {}),
    ]);
    expect([one, two, three].map(({ requests }) => requests.length)).toEqual([3, 2, 2]);
  } finally {
    globalThis.fetch = original;
  }
});

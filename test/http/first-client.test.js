import { Agent, fetch as undiciFetch } from 'undici';
import { describe, expect, it } from 'vitest';
import { ConfigError, createResilientClient, createResilientFetch, retry } from '../../src/index.ts';
import { createFetch } from '../../src/mini/index.ts';
import { manualClock, rushingClock } from '../support/clock.js';
import { ENTRIES } from '../support/entries.js';
import { given, ownServer, rejection, useServer } from '../support/harness.js';

const server = await useServer();
const API = 'http://api.invalid/';

describe.each(ENTRIES)('%s', (_, create) => {
  it.each([
    ['a function', () => ({ a: '1' })],
    ['a promise', Promise.resolve({ a: '1' })],
    ['a function for one value', { authorization: () => 'Bearer 1' }],
  ])('refuses %s as headers', (__, headers) => {
    expect(() => create({ headers })).toThrow(/^headers: .*beforeAttempt.*auth/);
  });

  it.each([undefined, null])('leaves out a header that is %s', async (unset) => {
    const route = server.route(200);
    const { fetch } = create({ headers: { authorization: unset, app: 'shop', team: 'web' } });
    await fetch(route.url, { headers: { trace: unset, team: unset } });
    const { authorization, trace, team, app } = route.requests[0].headers;
    expect({ authorization, trace, team, app }).toEqual({ app: 'shop' });
  });

  it("takes maxAttempts: 'unlimited'", async () => {
    const route = server.route(...Array(8).fill(503), 200);
    expect((await create({ maxAttempts: 'unlimited' }).fetch(route.url)).status).toBe(200);
  });

  it.each([
    ['reset', 'ECONNRESET', 'ETIMEDOUT'],
    ['hang', 'ETIMEDOUT', 'ECONNRESET'],
  ])('takes a %s for %s', async (fault, code, other) => {
    async function attempts(retryOn) {
      const { fetch, alerts } = create({ timeout: fault === 'hang' && 50, retryOn });
      await rejection(fetch(server.route(fault).url));
      return alerts[0].attempts;
    }
    expect(await attempts({ include: [code] })).toBe(3);
    expect(await attempts({ include: [other] })).toBe(1);
    expect(await attempts({ exclude: [code] })).toBe(1);
  });

  it("retries after a dispatcher's own headersTimeout", async () => {
    const route = server.route('hang', 200);
    const response = await create({ fetch: undiciFetch }).fetch(route.url, {
      dispatcher: new Agent({ headersTimeout: 50 }),
    });
    expect(response.status).toBe(200);
  });
});

it('matches those codes in backoffOn and recover too', async () => {
  const delays = [];
  const { client } = given({
    backoffOn: [{ on: 'ECONNRESET', use: '7ms{9}' }],
    recover: [{ on: 'ECONNRESET', use: () => new Response('recovered') }],
    listeners: { onRetry: ({ delay }) => delays.push(delay) },
  });
  expect(await client.get(server.route('reset').url).text()).toBe('recovered');
  expect(delays).toEqual([7, 7]);
});

it('refuses a function as headers in extend and under ky too', () => {
  expect(() => createResilientClient().extend({ headers: () => ({}) })).toThrow('beforeAttempt');
  expect(() => createResilientClient({ ky: { headers: () => ({}) } })).toThrow('beforeAttempt');
});

describe('waits that a server asks for', () => {
  async function waitsAfter(status, headers, options, method = 'fetch') {
    const clock = rushingClock();
    const fetch = async () => new Response(null, { status, headers });
    const { client } = given({ clock, fetch, timeout: false, backoff: '1s 2s 3s', ...options });
    const delays = [];
    await client[method](API, { policy: { listeners: { onRetry: ({ delay }) => delays.push(delay) } } }).catch(
      () => {},
    );
    return delays;
  }

  it.each([
    [429, 'fetch'],
    [503, 'get'],
  ])('obeys only the first zero of a %i, through %s', async (status, method) => {
    expect(await waitsAfter(status, { 'retry-after': '0' }, {}, method)).toEqual([0, 2000, 3000]);
  });

  it('does not spin between two bases that both ask for zero', async () => {
    const options = { baseUrl: API, failover: ['http://spare.invalid/'], backoff: '1s{7}' };
    const waits = await waitsAfter(503, { 'retry-after': '0' }, options);
    expect(waits.reduce((sum, wait) => sum + wait)).toBeGreaterThanOrEqual(2000);
  });

  it.each([
    [502, undefined, 60_000],
    [502, [429, 503], 1000],
    [503, [429, 503], 60_000],
    [522, ['5xx'], 60_000],
  ])('after a %i, with retryAfter.statuses %j, waits %i ms', async (status, statuses, wait) => {
    expect((await waitsAfter(status, { 'retry-after': '60' }, { retryAfter: { statuses } }))[0]).toBe(wait);
  });

  it.each([
    [{ ratelimit: 'default;a=0;w=30' }, 30_000],
    [{ ratelimit: '"burst";a=0;w=5, "day";a=9;w=50' }, 5000],
    [{ 'x-ms-retry-after-ms': '250' }, 250],
  ])('reads %j', async (headers, wait) => {
    expect((await waitsAfter(429, headers))[0]).toBe(wait);
  });
});

describe('breaker: { failures: 5 }, with one caller and a backend that hangs', () => {
  async function stateAfter(breaker, pause) {
    const clock = manualClock();
    const { client } = given({ clock, breaker, maxAttempts: 1, fetch: () => new Promise(() => {}) });
    for (let call = 0; call < 5; call++)
      await Promise.all([rejection(client.fetch(API)), clock.advance(10_000 + pause)]);
    return client.stats().default.breaker;
  }

  it('opens', async () => expect(await stateAfter({ failures: 5 }, 1000)).toBe('open'));
  it('keeps to a window of your own', async () =>
    expect(await stateAfter({ failures: 5, window: '30s' }, 0)).toBe('closed'));
  it('still counts the time between calls', async () =>
    expect(await stateAfter({ failures: 5 }, 60_000)).toBe('closed'));
});

it.each(['POST /topics/{topic}:publish', 'POST /topics/:topic:publish'])('takes the rule %s', (rule) => {
  const client = createResilientClient({ endpoints: { [rule]: {} } });
  expect(client.explain('POST', `${API}topics/runs:publish`).rule).toBe(rule);
  expect(client.explain('POST', `${API}topics/runs:pull`).rule).toBeUndefined();
});

describe('a call that would be misread', () => {
  it.each(['fetch', 'get'])('is warned of once if baseUrl lacks its slash, through %s', async (method) => {
    const backend = await ownServer();
    const { requests } = backend.at('*', [200]);
    const { client, warnings } = given({ baseUrl: `${backend.url}v1` });
    await client[method]('/v1/orders');
    expect(warnings).toEqual([]);
    for (const one of [client, client, client.extend({})]) await one[method]('orders');
    expect(requests.at(-1).url).toBe('/orders');
    expect(warnings).toEqual([expect.stringContaining('does not end with "/"')]);
  });

  it.each([
    ['post', { name: 'Ann' }, /"name".*\{ json \}/],
    ['get', { params: { page: 2 } }, /"params".*searchParams/],
    ['post', { body: { name: 'Ann' } }, /object.*\{ json \}/],
    ['fetch', { method: 'POST', body: [1] }, /object.*JSON.stringify/],
    ['post', new FormData(), /second argument.*\{ body \}/],
    ['get', { maxAttempts: 5 }, /policy: \{ maxAttempts \}/],
    ['fetch', { timeout: 5000 }, /policy: \{ timeout \}/],
  ])('is warned of once: %s with %j', async (method, options, advice) => {
    const { client, warnings } = given();
    for (let call = 0; call < 2; call++) await client[method](server.route(200).url, options);
    expect(warnings).toEqual([expect.stringMatching(advice)]);
  });

  it('is warned of for each option', async () => {
    const { client, warnings } = given();
    for (const options of [{ responseType: 'json' }, { name: 'Ann' }])
      await client.post(server.route(200).url, options);
    expect(warnings).toHaveLength(2);
  });

  it('is no call with the options of ky and fetch', async () => {
    const { client, warnings } = given({ baseUrl: server.url });
    const { path } = server.route(200);
    await client.post(path, { json: {}, searchParams: { a: 1 }, timeout: 5000, retry: 1, priority: 'low', next: {} });
    await client.fetch(path, { timeout: 5000, signal: new AbortController().signal, query: {} });
    expect(warnings).toEqual([]);
  });
});

it.each([
  [{ backoff: 'exponential' }, '{ type: "exponential" }'],
  [{ retryOn: [503] }, '{ statuses: [503] }'],
  [{ concurrency: 'adaptiv' }, '"adaptive"'],
  [{ concurrency: 10 }, '{ limit: 10 }'],
  [{ breaker: { outOf: 10 } }, '{ failures: 5, outOf: 10 }'],
  [{ circuitBreaker: true }, 'expected "breaker"'],
  [{ onRetry() {} }, 'listeners: { onRetry }'],
  [{ hooks: {} }, 'ky: { hooks }'],
  [{ credentials: 'include' }, 'ky: { credentials }'],
  [{ dispatcher: {} }, 'ky: { dispatcher }'],
  [{ prefixUrl: API }, 'expected "baseUrl"'],
  [{ retries: 3 }, 'add one'],
  [{ baseURL: API }, 'expected "baseUrl"'],
  [{ interceptors: {} }, 'ky: { hooks: { beforeRequest'],
  [{ retryStatusCodes: [503] }, 'expected "retryOn"'],
])('shows the way for %j', (options, advice) => {
  expect(() => createResilientClient(options)).toThrow(ConfigError);
  expect(() => createResilientClient(options)).toThrow(advice);
});

it('shows the way in the other entries too', async () => {
  expect(() => createResilientFetch({ dispatcher: {} })).toThrow('"fetch" that sets a dispatcher');
  expect(() => createFetch({ retryOn: [503] })).toThrow('{ statuses: [503] }');
  await expect(retry(() => {}, { onFailedAttempt() {} })).rejects.toThrow('listeners: { onError }');
  await expect(retry(() => {}, { minTimeout: 100 })).rejects.toThrow('expected "backoff"');
});

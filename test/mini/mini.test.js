import * as fc from 'fast-check';
import ky from 'ky';
import { afterEach, expect, it, vi } from 'vitest';
import { createResilientFetch, sequence } from '../../src/index.ts';
import {
  breaker,
  budget,
  CircuitOpenError,
  concurrency,
  createFetch,
  endpoints,
  failures,
  hedge,
  rate,
  readBody,
} from '../../src/mini/index.ts';
import { rejection, useServer } from '../support/harness.js';

const server = await useServer();
const URL = 'http://backend.invalid/';
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** The times of the requests that `calls` lead to, and how each call ends, on fake timers. */
async function timeline(create, answers, calls = [[URL]]) {
  vi.useFakeTimers();
  const began = Date.now();
  const times = [];
  function fetch() {
    const { hangs, ...answer } = answers[(times.push(Date.now() - began) - 1) % answers.length];
    return new Promise((resolve) => hangs || setTimeout(resolve, 20, new Response(null, answer)));
  }
  const resilient = create(fetch);
  const ends = Promise.all(
    calls.map((args) =>
      resilient(...args).then(
        ({ status }) => status,
        ({ name }) => name,
      ),
    ),
  );
  await vi.runAllTimersAsync();
  return { times, ends: await ends };
}

it('has the defaults of the full entry', async () => {
  const answer = fc.record({
    status: fc.constantFrom(200, 404, 429, 501, 503, 503, 503, 529),
    headers: fc.constantFrom({}, {}, { 'retry-after': '2' }, { 'retry-after': '61' }, { ratelimit: 'a;r=0;t=3' }),
    hangs: fc.constantFrom(false, false, false, true),
  });
  const call = fc.record({
    method: fc.constantFrom('GET', 'POST'),
    policy: fc.constantFrom(undefined, { maxAttempts: 9 }),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(answer, { minLength: 1 }), call, fc.nat(7), async (answers, init, eighths) => {
      vi.spyOn(Math, 'random').mockReturnValue(eighths / 8);
      const full = await timeline((fetch) => createResilientFetch({ fetch, logger: false }), answers, [[URL, init]]);
      expect(await timeline((fetch) => createFetch({ fetch }), answers, [[URL, init]])).toEqual(full);
    }),
  );
});

it.each([
  [(n) => (n < 4 ? n * 100 : undefined), 9, [0, 120, 340, 660]],
  [sequence('1s 5s 10s'), undefined, [0, 1020, 6040, 16_060]],
])('takes a function or a schedule as its backoff', async (backoff, maxAttempts, times) => {
  expect((await timeline((fetch) => createFetch({ fetch, backoff, maxAttempts }), [{ status: 503 }])).times).toEqual(
    times,
  );
});

it('behaves the same whatever the order of its features', async () => {
  vi.spyOn(Math, 'random').mockReturnValue(0.5);
  const use = [breaker(), budget(), concurrency({ limit: 5 }), rate({ limit: 40, per: 100 }), hedge({ after: 10 })];
  const run = (features) =>
    timeline((fetch) => createFetch({ fetch, use: features }), [{ status: 503 }], Array(60).fill([URL]));
  const inOrder = await run(use);
  // Hedged requests were sent, and retries were held back.
  expect(inOrder.times.length).toBeGreaterThan(60);
  expect(inOrder.times.length).toBeLessThan(180);
  expect(await run(use.toReversed())).toEqual(inOrder);
});

it('gives an endpoint its own policy and features', async () => {
  const use = [endpoints({ '/slow/*': { maxAttempts: 1, use: [rate({ limit: 1, per: 1000 })] } })];
  const calls = [['slow/1'], ['slow/2'], ['other', { policy: { maxAttempts: 1 } }]];
  const { times } = await timeline((fetch) => createFetch({ fetch, baseUrl: URL, use }), [{ status: 503 }], calls);
  expect(times).toEqual([0, 0, 1000]);
});

it('keeps the state of a feature apart for each fetch, and logs only with failures()', async () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  const route = server.route(503);
  const shared = breaker({ failures: 1 });
  const [quiet, loud] = [[shared], [shared, failures({ owner: 'payments' })]].map((use) => createFetch({ use }));
  await quiet(route.url);
  expect(await rejection(quiet(route.url))).toBeInstanceOf(CircuitOpenError);
  expect((await loud(route.url)).status).toBe(503);
  expect(logged.mock.calls).toEqual([[expect.stringContaining('owner: payments')]]);
});

it.each([
  [() => createFetch({ retries: 3 }), 'retries: unknown option'],
  [() => createFetch({ breaker: true }), 'breaker: unknown option'],
  [() => createFetch({ retryOn: { unsent: true } }), 'retryOn.unsent: unknown option'],
  [() => createFetch({ timeout: '5s' }), 'timeout: got "5s", expected a number of milliseconds'],
  [() => createFetch({ deadline: NaN }), 'deadline: got NaN'],
  [() => createFetch({ maxAttempts: 0 }), 'maxAttempts: got 0'],
  [() => createFetch({ backoff: '1s 5s' }), 'backoff: got "1s 5s", expected a function or a schedule'],
  [() => createFetch({ use: [breaker] }), 'use[0]: got a function, expected a feature such as breaker()'],
  [() => breaker({ resetTimeout: '5s' }), 'breaker.resetTimeout: got "5s"'],
  [() => breaker({ failures: 5, outOf: 3 }), 'breaker.outOf: got 3'],
  ...['5', 0, NaN, 2.5].map((failures) => [() => breaker({ failures }), 'breaker.failures: got']),
  [() => budget({ ratio: NaN }), 'budget.ratio: got NaN'],
  [() => budget({ perSecond: -1 }), 'budget.perSecond: got -1'],
  [() => concurrency({ limit: 1, queue: '5' }), 'concurrency.queue: got "5"'],
  [() => createFetch({ maxAttempts: 2.5 }), 'maxAttempts: got 2.5'],
  [() => createFetch({ maxAttempts: '3' }), 'maxAttempts: got "3"'],
  [() => createFetch({ idempotencyKey: 'no' }), 'idempotencyKey: got "no"'],
  [() => createFetch({ fetch: 'undici' }), 'fetch: got "undici"'],
  [() => createFetch({ retryOn: { exclude: TypeError } }), 'retryOn.exclude: got a function'],
  [() => createFetch({ retryOn: { when: true } }), 'retryOn.when: got true'],
  [() => budget({ rate: 1 }), 'budget.rate: unknown option'],
  [() => concurrency({}), 'concurrency.limit: got undefined'],
  [() => rate({ limit: 1, per: '1s' }), 'rate.per: got "1s"'],
  [() => hedge({}), 'hedge.after: got undefined'],
  [() => endpoints({ '/a': { timeout: '1s' } }), 'endpoints["/a"].timeout: got "1s"'],
  [() => createFetch()(URL, { policy: { recover: false } }), 'policy.recover: unknown option'],
  [() => createFetch()(URL, { policy: { hedge: { after: 5 } } }), 'policy.hedge: got an object, expected false'],
  [() => createFetch({ backoff: () => '1s' })(server.route(503).url), 'backoff(1): got "1s"'],
])('refuses %s', async (make, message) => {
  await expect(async () => make()).rejects.toThrow(message);
});

it("serves as ky's fetch, with baseUrl and headers of its own", async () => {
  const route = server.route(503, { body: '7' });
  const fetch = createFetch({ baseUrl: server.url, headers: { app: 'shop' }, backoff: () => 0 });
  expect(await ky.put(route.url, { json: 1, fetch, retry: 0 }).json()).toBe(7);
  await fetch(route.path);
  expect(route.requests.map(({ body, headers }) => `${body} ${headers.app}`)).toEqual(['1 shop', '1 shop', ' shop']);
});

it('lets ky retry a body that is cut or stalls, with readBody()', async () => {
  const route = server.route('cut', 'stall', { body: '{"id":7}' });
  const fetch = createFetch({ timeout: 300, backoff: () => 0, use: [readBody()] });
  expect(await ky.create({ fetch, retry: 0, timeout: false }).get(route.url).json()).toEqual({ id: 7 });
  expect(route.requests).toHaveLength(3);
});

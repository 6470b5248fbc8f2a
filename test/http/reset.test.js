import { expect, it, onTestFinished, vi } from 'vitest';
import { createResilientFetch } from '../../src/index.ts';
import { virtualClient } from '../support/simulation.js';

it.each([
  ['the default breaker', {}, 503],
  ["a breaker of the user's", { breaker: { failures: 2 } }, 503],
  ["an endpoint's breaker", { endpoints: { '/orders/*': { breaker: { failures: 2 } } } }, 503],
  ['a budget', { breaker: false, budget: { ratio: 0, perSecond: 1 } }, 503],
  ['a pause', { retryAfter: { shared: true } }, { status: 429, headers: { 'retry-after': '600' } }],
])('forgets %s, and the stats', async (_, options, fault) => {
  let answers = [];
  const { client, burst } = virtualClient(() => answers.shift() ?? fault, options);
  await burst(200);
  client.reset();
  expect(client.stats()).toEqual({});
  answers = [503, 200];
  expect([await burst(1), client.stats()]).toMatchObject([
    [200],
    { [Object.keys(options.endpoints ?? { default: 1 })]: { calls: 1 } },
  ]);
});

it('keeps the slots of attempts under way', async () => {
  const { client, call, clock, sent } = virtualClient(() => 200, { concurrency: { limit: 1 } });
  void call('a');
  client.reset();
  void call('b');
  await clock.run();
  expect(sent.map(({ at }) => at)).toEqual([0, 20]);
});

it.each([{ breaker: { failures: 2 } }, { headers: { a: 'b' } }])(
  'reaches the clients that extend it with %j',
  async (own) => {
    let status = 503;
    const { client, clock } = virtualClient(() => status, { maxAttempts: 1, breaker: { failures: 1 } });
    const grandchild = client.extend(own).extend({ owner: 'a' });
    const statusOf = async () =>
      (await Promise.all([grandchild.fetch('a').catch((error) => error), clock.run()]))[0].status;
    expect([await statusOf(), await statusOf(), await statusOf()].at(-1)).toBe(undefined);
    client.reset();
    expect(grandchild.stats()).toEqual({});
    status = 200;
    expect(await statusOf()).toBe(200);
  },
);

it('leaves the parent alone when a child with guards of its own is reset', async () => {
  const { client, burst } = virtualClient(() => 503, { maxAttempts: 1, breaker: { failures: 1 } });
  await burst(1);
  client.extend({ breaker: { failures: 2 } }).reset();
  expect(await burst(1)).toEqual(['CircuitOpenError']);
});

it.each([
  [{}, () => new Promise(() => {})],
  [{}, async () => new Response(null, { status: 503 })],
  [{ breaker: { failures: 2, resetTimeout: '1h' } }, () => new Promise(() => {})],
  [{ breaker: false, budget: { ratio: 0, perSecond: 0.1 } }, async () => new Response(null, { status: 503 })],
  [{ rate: { limit: 2, per: '1m' } }, async () => new Response(null, { status: 503 })],
  [
    { retryAfter: { shared: true } },
    async () => new Response(null, { status: 429, headers: { 'retry-after': '600' } }),
  ],
])('leaves no guard of %j stuck when fake timers are put away', async (options, failing) => {
  let fetch = failing;
  const resilient = createResilientFetch({ fetch: () => fetch(), logger: false, backoff: '1ms{2}', ...options });
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  await vi.advanceTimersByTimeAsync(3_600_000);
  const calls = Promise.allSettled(Array.from({ length: 40 }, () => resilient('http://backend.invalid/')));
  await vi.runAllTimersAsync();
  await calls;
  vi.useRealTimers();
  const statuses = [503, 200];
  fetch = async () => new Response(null, { status: statuses.shift() });
  expect((await resilient('http://backend.invalid/')).status).toBe(200);
});

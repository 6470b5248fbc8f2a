import { expect, it } from 'vitest';
import { CircuitOpenError, createRetrier } from '../../../src/index.ts';
import { rejection } from '../../support/harness.js';
import { virtualClient } from '../../support/simulation.js';

const word = (index) => [...String(index)].map((digit) => 'abcdefghij'[digit]).join('');
const brokenOnly = (path) => (path.includes('broken') ? 503 : 200);

it.each([
  [7, (index) => `broken/${index}`, 'orders/1'],
  [500, (index) => `api/v1/broken/${index}`, 'api/v1/orders/1'],
  [500, () => 'api/broken', 'api/orders'],
  [500, (index) => `broken/${word(index)}`, 'cart'],
])('refuses no call to another route after %i parallel calls to a broken one', async (count, brokenPath, healthy) => {
  const { burst } = virtualClient(brokenOnly);
  await burst(count, brokenPath);
  expect(await burst(30, () => healthy)).toEqual(Array(30).fill(200));
});

/** A client whose breaker has just opened. `backend.answer` can be changed. */
async function whileDown(options, answer = 503) {
  const backend = { answer };
  const made = virtualClient(() => backend.answer, options);
  await made.burst(30, undefined, { policy: { maxAttempts: 1 } });
  await made.burst(30, (index) => `orders/${index}`, { method: 'POST' });
  made.sent.length = 0;
  return { ...made, backend };
}

it('has attempts share one probe, and goes through the usual states', async () => {
  let status = 503;
  const { client, clock, burst, states, sent } = virtualClient(() => status, { maxAttempts: 1 });
  await burst(100);
  expect(await burst(3)).toEqual([503, 'CircuitOpenError', 'CircuitOpenError']);
  const probe = client.fetch('orders/1');
  const refused = rejection(client.fetch('orders/2'));
  await clock.run();
  expect((await probe).status).toBe(503);
  expect(await refused).toBeInstanceOf(CircuitOpenError);
  expect((await refused).retryAfter).toBe(180);
  expect(client.stats().default).toMatchObject({ rejected: 3, breaker: 'open' });
  status = 200;
  expect(await burst(3)).toEqual([200, 200, 200]);
  expect(sent.slice(100).map(({ at }) => at)).toEqual([220, 420, 620, 640, 640]);
  expect(states).toEqual(['open', 'half-open', 'open', 'half-open', 'open', 'half-open', 'closed']);
});

it('sends a POST once, when a later attempt finds the origin back', async () => {
  const { burst, sent, clock, backend } = await whileDown();
  clock.setTimeout(() => (backend.answer = 200), 300);
  const results = await burst(20, undefined, { method: 'POST' });
  expect(results.filter((status) => status === 200)).toHaveLength(19);
  expect(sent).toHaveLength(20);
});

it('gives a call its own last response, unread, if its later attempts make no request', async () => {
  const { client, clock, call } = await whileDown({ backoff: '1ms 1ms' });
  const first = client.fetch('orders/1');
  // These are waiting when the next probes are due, and so become them.
  for (let other = 0; other < 10; other++) void call('orders/2', { policy: { backoff: '0s{9}' } });
  await clock.run();
  expect((await first).status).toBe(503);
});

it.each([
  ['dead', 503, 10],
  ['failing slowly', { status: 503, ms: 900 }, 10],
  ['hanging', { ms: 10_001 }, 10],
])('ends a call that makes no request within 2 s, when the origin is %s', async (_, answer, fewestRefused) => {
  const { call, clock } = await whileDown({}, answer);
  const began = clock.now();
  const ends = Array.from({ length: 50 }, async (__, index) => ({
    result: await call(`orders/${index}`),
    at: clock.now(),
  }));
  await clock.run();
  const refused = (await Promise.all(ends)).filter(({ result }) => result === 'CircuitOpenError');
  expect(refused.length).toBeGreaterThanOrEqual(fewestRefused);
  expect(Math.max(...refused.map(({ at }) => at)) - began).toBeLessThanOrEqual(2000);
});

it('lets a signal or a deadline end the wait for a probe', async () => {
  const { call, clock } = await whileDown();
  const stop = new AbortController();
  const calls = [call('orders/1', { signal: stop.signal }), call('orders/2', { policy: { deadline: 30 } })];
  clock.setTimeout(() => stop.abort(), 10);
  await clock.run();
  expect(await Promise.all(calls)).toEqual(['AbortError', 'TimeoutError']);
});

it("does not remember yesterday's outage", async () => {
  const { burst, clock, sent, backend, client } = await whileDown({ maxAttempts: 1 }, { ms: 60_000 });
  await clock.run(86_400_000);
  backend.answer = 503;
  await burst(1);
  expect(client.stats().default.breaker).toBe('closed');
  backend.answer = 200;
  expect(new Set(await burst(50))).toEqual(new Set([200]));
  expect(new Set(sent.slice(1).map(({ at }) => at)).size).toBe(1);
});

it('spends no budget on retries that the server asked for', async () => {
  const told = new Set();
  const answer = (path) => (told.size < told.add(path).size ? { status: 429, headers: { 'retry-after': '1' } } : 200);
  expect(new Set(await virtualClient(answer).burst(400))).toEqual(new Set([200]));
  told.clear();
  const underOwnBudget = await virtualClient(answer, { budget: { ratio: 0.5 } }).burst(400);
  expect(underOwnBudget.filter((status) => status === 200)).toHaveLength(300);
});

it('spares a dead origin whose paths are all different', { tags: ['slow'] }, async () => {
  const { call, clock, sent } = virtualClient(() => 503);
  for (let index = 0; index < 12_000; index++) clock.setTimeout(() => call(`${word(index)}/x/y`), index * 5);
  await clock.run();
  expect(sent.length / 12_000).toBeLessThan(0.05);
});

it('goes on probing while earlier probes hang', async () => {
  const results = [];
  const { call, clock } = virtualClient(() => (clock.now() < 25_000 ? { ms: 60_000 } : 200));
  for (let at = 0; at < 27_000; at += 20) clock.setTimeout(async () => (results[at / 20] = await call('orders')), at);
  await clock.run();
  expect([results[24_000 / 20 + 1], new Set(results.slice(25_500 / 20))]).toEqual(['CircuitOpenError', new Set([200])]);
});

it.each([429, 404])('does not open on %i', async (status) => {
  const { burst, states } = virtualClient(() => status);
  await burst(300);
  expect(states).toEqual([]);
});

it('serves a function with breaker: true', async () => {
  const retrier = createRetrier({ breaker: true, maxAttempts: 1, logger: false });
  const fail = () => rejection(retrier.run(() => Promise.reject(new Error('down'))));
  await Promise.all(Array.from({ length: 100 }, fail));
  expect(retrier.stats().default.breaker).toBe('open');
});

it.each([
  [undefined, true],
  [true, true],
  [{}, true],
  [{ resetTimeout: '5s' }, undefined],
])('with breaker %j is adaptive: %s', (breaker, adaptive) => {
  expect(virtualClient(brokenOnly, { breaker }).client.explain('GET', 'a').policy.breaker.adaptive).toBe(adaptive);
});

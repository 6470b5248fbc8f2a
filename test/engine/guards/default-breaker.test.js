import { describe, expect, it } from 'vitest';
import { CircuitOpenError, createRetrier } from '../../../src/index.ts';
import { rejection } from '../../support/harness.js';
import { virtualClient } from '../../support/simulation.js';

const word = (index) => [...String(index)].map((digit) => 'abcdefghij'[digit]).join('');
const HANGS = { ms: 60_000 };
const brokenOnly = (path) => (path.includes('broken') ? 503 : 200);

describe.each([503, HANGS])('beside a route that gives %j', (fault) => {
  it.each([
    [7, (index) => `broken/${index}`, 'orders/1'],
    [500, (index) => `api/v1/broken/${index}`, 'api/v1/orders/1'],
    [500, () => 'api/broken', 'api/orders'],
    [500, (index) => `broken/${word(index)}`, 'cart'],
  ])('refuses no call to another route, after %i parallel calls', async (count, brokenPath, healthy) => {
    const { call, clock } = virtualClient((path) => (path.includes('broken') ? fault : 200));
    for (let index = 0; index < count; index++) void call(brokenPath(index));
    await clock.run(10_001);
    const healthyCalls = Array.from({ length: 30 }, () => call(healthy));
    await clock.run();
    expect(await Promise.all(healthyCalls)).toEqual(Array(30).fill(200));
  });
});

/** A client whose breaker has just opened. `backend.answer` can be changed. */
async function whileDown(options, answer = 503) {
  const backend = { answer };
  const made = virtualClient(() => backend.answer, options);
  for (const method of ['GET', 'POST']) {
    for (let index = 0; index < 30; index++) void made.call(`orders/${index}`, { method, policy: { maxAttempts: 1 } });
  }
  await made.clock.run(Math.min(answer.ms ?? 20, 10_000));
  made.sent.length = 0;
  return { ...made, backend };
}

it('sends each first attempt, has retries share one probe, and goes through the usual states', async () => {
  const { client, clock, burst, states, sent, backend } = await whileDown({ backoff: '200ms{1}' });
  expect(await burst(3)).toEqual([503, 503, 503]);
  expect(sent.map(({ at }) => at)).toEqual([20, 20, 20, 240, 690]);
  expect(client.stats().default).toMatchObject({ rejected: 0, breaker: 'open' });
  sent.length = 0;
  const began = clock.now();
  clock.setTimeout(() => (backend.answer = 200), 100);
  expect(await burst(3)).toEqual([200, 200, 200]);
  expect(sent.map(({ at }) => at - began)).toEqual([0, 0, 0, 220, 240, 240]);
  expect(states).toEqual(['open', 'half-open', 'open', 'half-open', 'open', 'half-open', 'closed']);
});

it('refuses calls to an origin that hangs, and says when the next probe is due', async () => {
  const { client, clock, sent } = await whileDown({ maxAttempts: 1 }, HANGS);
  await clock.run(20);
  const error = await rejection(client.fetch('orders/2'));
  expect([error instanceof CircuitOpenError, error.retryAfter, sent]).toEqual([true, 180, []]);
  expect(client.stats().default).toMatchObject({ rejected: 1, breaker: 'open' });
});

it('sends a call that would wait longer than those that timed out', async () => {
  const { burst } = await whileDown({ timeout: 100 }, { ms: 101 });
  expect(await burst(20, undefined, { policy: { timeout: 5000 } })).toEqual(Array(20).fill(200));
});

it('takes an origin for hanging only while no answer comes', async () => {
  const { call, clock, sent } = virtualClient((path) => (path.endsWith('/0') ? 503 : HANGS), { maxAttempts: 1 });
  for (let index = 0; index < 3000; index++) clock.setTimeout(() => call(`orders/${index % 500}`), index * 10);
  await clock.run();
  expect(sent).toHaveLength(3000);
});

it('sends a POST once, when a later attempt finds the origin back', async () => {
  const { burst, sent, backend } = await whileDown({ backoff: '300ms{2}' }, HANGS);
  backend.answer = 200;
  expect(await burst(20, undefined, { method: 'POST' })).toEqual(Array(20).fill(200));
  expect(sent).toHaveLength(20);
});

it.each([
  ['dead', 503, 503],
  ['hanging', HANGS, 'CircuitOpenError'],
])('ends the calls that it holds back within 2 s, when the origin is %s', async (_, answer, expected) => {
  const { call, clock } = await whileDown({}, answer);
  const began = clock.now();
  const ends = Array.from({ length: 50 }, async (__, index) => ({
    result: await call(`orders/${index}`),
    at: clock.now(),
  }));
  await clock.run();
  const held = (await Promise.all(ends)).filter(({ result }) => result === expected);
  expect(held.length).toBeGreaterThanOrEqual(40);
  expect(Math.max(...held.map(({ at }) => at)) - began).toBeLessThanOrEqual(2000);
});

it('lets a signal or a deadline end the wait for a probe', async () => {
  const { call, clock, sent } = await whileDown({ backoff: '1ms{1}' });
  const stop = new AbortController();
  const ends = [call('orders/1', { signal: stop.signal }), call('orders/2', { policy: { deadline: 60 } })].map(
    async (result) => [await result, clock.now()],
  );
  clock.setTimeout(() => stop.abort(), 40);
  await clock.run();
  expect([await Promise.all(ends), sent.length]).toEqual([
    [
      ['AbortError', 60],
      [503, 80],
    ],
    2,
  ]);
});

it("does not remember yesterday's outage", async () => {
  const { burst, clock, sent, backend, client } = await whileDown({ maxAttempts: 1 }, HANGS);
  await clock.run(86_400_000);
  backend.answer = 503;
  await burst(1);
  expect(client.stats().default.breaker).toBe('closed');
  backend.answer = 200;
  expect(new Set(await burst(50))).toEqual(new Set([200]));
  expect(new Set(sent.slice(1).map(({ at }) => at)).size).toBe(1);
});

it.each([{ 'retry-after': '1' }, {}])('spends no default budget on the retry of a 429 with %j', async (headers) => {
  const told = new Set();
  const answer = (path) => (told.size < told.add(path).size ? { status: 429, headers } : 200);
  expect(new Set(await virtualClient(answer).burst(400))).toEqual(new Set([200]));
  told.clear();
  const underOwnBudget = await virtualClient(answer, { budget: { ratio: 0.5 } }).burst(400);
  expect(underOwnBudget.filter((status) => status === 200)).toHaveLength(300);
});

it('spares a hanging origin whose paths are all different', { tags: ['slow'] }, async () => {
  const { call, clock, sent } = virtualClient(() => HANGS, { timeout: 500 });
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

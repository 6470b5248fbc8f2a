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

it('opens, refuses with the time to the next probe, and goes through the usual states', async () => {
  let status = 503;
  const { client, clock, burst, states } = virtualClient(() => status, { maxAttempts: 1 });
  await burst(100);
  await clock.run(100);
  const error = await rejection(client.fetch('orders/1'));
  expect([error instanceof CircuitOpenError, error.retryAfter]).toEqual([true, 300]);
  expect(client.stats().default).toMatchObject({ rejected: 1, breaker: 'open' });
  await clock.run(300);
  expect(await burst(2)).toEqual([503, 'CircuitOpenError']);
  await clock.run(400);
  status = 200;
  await burst(1);
  expect(states).toEqual(['open', 'half-open', 'open', 'half-open', 'closed']);
});

it('spares a dead origin whose paths are all different', async () => {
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

import { expect, it } from 'vitest';
import { CircuitOpenError } from '../../src/index.ts';
import { manualClock } from '../support/clock.js';
import { given, ownServer, rejection, useServer } from '../support/harness.js';

const server = await useServer();
const [good, bad] = [server.route(200), server.route(503)];

function withBreaker(options) {
  const clock = manualClock();
  const states = [];
  const listeners = { onBreaker: ({ state }) => states.push(state) };
  const made = given({ clock, listeners, maxAttempts: 1, timeout: false, breaker: { failures: 2 }, ...options });
  const trip = async () => [await made.client.fetch(bad.url), await made.client.fetch(bad.url)];
  return { ...made, clock, states, trip };
}

it('opens, says for how long, and closes after a good probe', async () => {
  const { client, clock, states, trip, alerts } = withBreaker();
  await trip();
  await clock.advance(2000);
  const error = await rejection(client.fetch(good.url));
  expect([error instanceof CircuitOpenError, error.retryAfter]).toEqual([true, 3000]);
  expect(alerts.at(-1)).toMatchObject({ reason: 'circuit-open', attempts: 0 });
  expect(client.stats().default).toMatchObject({ calls: 3, attempts: 2, failed: 2, rejected: 1, breaker: 'open' });
  await clock.advance(3000);
  await client.fetch(bad.url);
  await clock.advance(5000);
  await client.fetch(good.url);
  expect(states).toEqual(['open', 'half-open', 'open', 'half-open', 'closed']);
});

it('with another member set opens at 20 failures of 25', async () => {
  const { client, states } = withBreaker({ breaker: { window: '30s' } });
  const route = server.route(503, 200, 200, 200, 200, 200, 503);
  for (let call = 0; call < 24; call++) await client.fetch(route.url);
  expect(states).toEqual([]);
  await client.fetch(route.url);
  expect(states).toEqual(['open']);
});

it('counts neither 429 nor 404, and with failures alone wants them in a row', async () => {
  const { client, states } = withBreaker();
  const route = server.route(429, 429, 429, 503, 404, 503, 200, 503);
  for (let call = 0; call < 8; call++) await client.fetch(route.url);
  expect(states).toEqual([]);
});

it('gives a call the response that opened it', async () => {
  const { client, alerts } = given({ maxAttempts: 9, breaker: { failures: 2 } });
  expect(await (await client.fetch(bad.url)).text()).toBe('ok');
  expect(alerts).toMatchObject([{ reason: 'circuit-open', attempts: 2, status: 503 }]);
});

it('admits one probe however many wait', async () => {
  const { client, clock, trip } = withBreaker();
  await trip();
  await clock.advance(5000);
  const route = server.route(200);
  const results = await Promise.allSettled(Array.from({ length: 20 }, () => client.fetch(route.url)));
  expect([route.requests.length, results.filter(({ reason }) => reason instanceof CircuitOpenError).length]).toEqual([
    1, 19,
  ]);
});

it.each([
  ['a 404', (client) => client.fetch(server.route(404).url)],
  ['a 429', (client) => client.fetch(server.route(429).url)],
  ['an abort', (client) => rejection(client.fetch(server.route('hang').url, { signal: AbortSignal.timeout(20) }))],
  ['a bad request', (client) => rejection(client.fetch(good.url, { body: 'x' }))],
])('is not left stuck by a probe that ends in %s', async (_, probe) => {
  const { client, clock, trip, states } = withBreaker();
  await trip();
  await clock.advance(5000);
  await probe(client);
  await client.fetch(good.url);
  expect(states).toEqual(['open', 'half-open', 'closed']);
});

it('ignores a late result from before it opened', async () => {
  const { client, clock, trip, states } = withBreaker();
  const gate = Promise.withResolvers();
  const slow = server.route(() => gate.promise);
  const late = [client.fetch(slow.url), client.fetch(slow.url)];
  await trip();
  await clock.advance(5000);
  await client.fetch(good.url);
  gate.resolve(503);
  await Promise.all(late);
  expect(states).toEqual(['open', 'half-open', 'closed']);
});

it('is kept per origin, and apart for an endpoint that sets its own', async () => {
  const own = server.route(200);
  const { client, trip } = withBreaker({
    endpoints: { [own.path]: { breaker: { failures: 5 } }, [good.path]: { owner: 'a' } },
  });
  await trip();
  expect((await client.fetch(own.url)).status).toBe(200);
  expect((await client.fetch((await ownServer()).route(200).url)).status).toBe(200);
  expect(await rejection(client.fetch(good.url))).toBeInstanceOf(CircuitOpenError);
});

it('stays open through configure and extend, unless the new client sets a breaker', async () => {
  const { client, trip } = withBreaker();
  await trip();
  client.configure({ owner: 'b' });
  expect(await rejection(client.extend({ headers: { a: 'b' } }).fetch(good.url))).toBeInstanceOf(CircuitOpenError);
  expect((await client.extend({ breaker: { failures: 9 } }).fetch(good.url)).status).toBe(200);
});

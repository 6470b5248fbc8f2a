import { getEventListeners } from 'node:events';
import { expect, it } from 'vitest';
import { manualClock } from '../support/clock.js';
import { collectGarbage, given, rejection, run, useServer } from '../support/harness.js';

const server = await useServer();
const never = () => new Promise(() => {});

it('gives each attempt a signal of its own', async () => {
  const signals = [];
  const { client } = given({ fetch: (input, init) => (signals.push(init.signal), fetch(input, init)), timeout: 300 });
  await client.fetch(server.route('hang', 200).url);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
});

it.each([
  ['an attempt', 'hang', {}],
  ['a wait', 503, { backoff: '1h' }],
  ['retryOn.when', 503, { retryOn: { when: never } }],
  ['retryWhile', 503, { retryWhile: never }],
  ['a hedged attempt', 'hang', { hedge: { after: '1h' } }],
])('rejects with the reason on an abort during %s, and counts no failure', async (_, step, options) => {
  const clock = manualClock();
  const { client, alerts, lines } = given({ clock, recover: () => new Response(), ...options });
  const route = server.route(step);
  const stop = new AbortController();
  const call = rejection(client.fetch(route.url, { signal: stop.signal }));
  await expect.poll(() => route.requests.length, { interval: 50 }).toBe(1);
  stop.abort('not an Error');
  expect(await call).toBe('not an Error');
  expect([alerts, lines, clock.timers.size, getEventListeners(stop.signal, 'abort')]).toEqual([[], [], 0, []]);
  expect(client.stats().default).toMatchObject({ calls: 0, failed: 0 });
});

it("does not retry the caller's own timeout signal", async () => {
  const route = server.route('hang');
  const { client, alerts } = given();
  expect(await rejection(client.fetch(route.url, { signal: AbortSignal.timeout(100) }))).toBeInstanceOf(DOMException);
  expect([client.stats().default.errors, alerts]).toEqual([0, []]);
});

it('sends nothing under a signal that is aborted already', async () => {
  const route = server.route(200);
  expect(await rejection(given().client.fetch(route.url, { signal: AbortSignal.abort(7) }))).toBe(7);
  expect(route.requests).toEqual([]);
});

it.each([
  ['init', (client, url, signal) => client.fetch(url, { signal })],
  ['a Request', (client, url, signal) => client.fetch(new Request(url, { method: 'PUT', body: 'x', signal }))],
  ['ky', (client, url, signal) => client.put(url, { body: 'x', signal })],
  ['a Request given to ky', (client, url, signal) => client.get(new Request(url, { signal }))],
  ["the client's ky options", (client, url, signal) => client.extend({ ky: { signal } }).get(url)],
  [
    'a call with retryOn.when',
    (client, url, signal) => client.fetch(url, { signal, policy: { retryOn: { when() {} } } }),
  ],
])('stops the body with the signal of %s, after garbage collection', async (_, send) => {
  const route = server.route(503, 'stall');
  const stop = new AbortController();
  const reading = rejection(send(given().client, route.url, stop.signal).then((response) => response.text()));
  await expect.poll(() => route.requests.length).toBe(2);
  await collectGarbage();
  stop.abort();
  expect((await reading).name).toBe('AbortError');
  await expect.poll(() => route.requests[1].dropped).toBe(true);
});

it('does not let the timeout or the deadline cut a body that streams', async () => {
  const clock = manualClock();
  const response = await given({ clock, deadline: '1m' }).client.fetch(
    server.route({ fault: 'drip', body: 'slowly' }).url,
  );
  await clock.advance(3_600_000);
  expect(await response.text()).toBe('slowly');
});

it('keeps one listener on a shared signal, and none once the bodies are gone', async () => {
  const { client } = given();
  const route = server.route(200);
  const { signal } = new AbortController();
  const calls = Array.from({ length: 50 }, async () => (await client.fetch(route.url, { signal })).text());
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await Promise.all(calls);
  await expect.poll(() => collectGarbage().then(() => getEventListeners(signal, 'abort').length)).toBe(0);
});

it('does not grow over a million calls on one signal to 100,000 origins', { tags: ['slow'] }, async () => {
  const { stdout, stderr } = await run(process.execPath, ['--expose-gc', 'bench/heap.js'], { timeout: 170_000 });
  expect(parseFloat(stdout), stderr).toBeLessThan(5);
});

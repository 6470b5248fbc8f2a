import { isTimeoutError, TimeoutError as KyTimeoutError } from 'ky';
import { expect, it } from 'vitest';
import { CircuitOpenError, HTTPError, TimeoutError } from '../../../src/index.ts';
import { given, rejection, useServer } from '../../support/harness.js';

const server = await useServer();

it('posts JSON with retries, running hooks once', async () => {
  const route = server.route(503, ({ body }) => ({ body: `${body}` }));
  let hooked = 0;
  const { client } = given({ baseUrl: server.url, ky: { hooks: { beforeRequest: [() => void hooked++] } } });
  expect(await client.post(route.path, { json: { id: 7 }, policy: { idempotencyKey: true } }).json()).toEqual({
    id: 7,
  });
  expect([hooked, route.requests[1].headers['content-type']]).toEqual([1, 'application/json']);
});

it.each(['get', 'put', 'delete', 'head'])('throws HTTPError from %s after one layer of retries', async (method) => {
  const route = server.route(503);
  const error = await rejection(given().client[method](route.url));
  expect([error instanceof HTTPError, error.response.status]).toEqual([true, 503]);
  expect(route.requests.map((request) => request.method)).toEqual(Array(3).fill(method.toUpperCase()));
});

it.each([
  [{}, { retry: 1 }, 2],
  [{}, { retry: 0 }, 1],
  [{ ky: { retry: { limit: 4 } } }, {}, 5],
  [{}, { retry: 1, policy: { backoff: '0s{9}', retryOn: { statuses: ['5xx'] } } }, 2],
])("turns ky's retry into the policy: %j %j", async (options, call, count) => {
  const route = server.route(503);
  await rejection(given(options).client.get(route.url, call));
  expect(route.requests).toHaveLength(count);
});

it.each([{ timeout: 30 }, { totalTimeout: 30 }])(
  "obeys ky's %j with an error that fits both classes",
  async (options) => {
    const route = server.route('hang');
    const error = await rejection(given({ timeout: false }).client.get(route.url, options));
    expect([error instanceof TimeoutError, error instanceof KyTimeoutError, isTimeoutError(error)]).toEqual([
      true,
      true,
      true,
    ]);
    expect(error.request.url).toBe(route.url);
  },
);

it('lets CircuitOpenError through', async () => {
  const { client } = given({ breaker: { failures: 1 } });
  await rejection(client.get(server.route(503).url));
  expect(await rejection(client.get(server.url))).toBeInstanceOf(CircuitOpenError);
});

it("lets a policy's timeout end a stalled body, but not a slow one", async () => {
  const { client } = given({ timeout: 300 });
  const [stalled, slow] = [server.route('stall'), server.route({ fault: 'drip', body: 'x'.repeat(30) })];
  expect(await rejection(client.get(stalled.url).json())).toBeInstanceOf(TimeoutError);
  expect(await client.get(slow.url).text()).toHaveLength(30);
  await expect.poll(() => stalled.requests[0].dropped).toBe(true);
});

it("lets an endpoint overrule the client's ky limits, and a call overrule both", async () => {
  const route = server.route(503);
  const { client } = given({ ky: { retry: 4 }, endpoints: { [route.path]: { maxAttempts: 2 } } });
  await rejection(client.get(route.url));
  await rejection(client.get(route.url, { retry: 4 }));
  expect(route.requests).toHaveLength(2 + 5);
});

it('recovers after totalTimeout, and logs once', async () => {
  const { client, lines } = given({ recover: () => new Response('cached') });
  expect([await client.get(server.route('hang').url, { totalTimeout: 50 }).text(), lines.length]).toEqual([
    'cached',
    1,
  ]);
});

it("retries under throwHttpErrors: false the statuses that the user's policy lists", async () => {
  const { client } = given({ retryOn: { statuses: [503] } });
  expect((await client.get(server.route(503, 200).url, { throwHttpErrors: false })).status).toBe(200);
});

it('counts a forced retry as an attempt, under the budget', async () => {
  const { client, alerts } = given({ budget: { ratio: 0, perSecond: 0.1 } });
  await rejection(client.get(server.route(200).url, { hooks: { afterResponse: [() => client.retry()] } }));
  expect(alerts).toMatchObject([{ reason: 'budget', attempts: 2 }]);
});

it('reads text whose characters and byte-order mark are split between chunks', async () => {
  const bytes = new TextEncoder().encode('\uFEFF{"name":"Zoë 订单"}');
  const body = () => ReadableStream.from([...bytes].map((byte) => Uint8Array.of(byte)));
  const { client } = given({ fetch: async () => new Response(body()) });
  expect(await client.get(server.url).text()).toBe(await new Response(body()).text());
  expect(await client.get(server.url).json()).toEqual({ name: 'Zoë 订单' });
});

import { isTimeoutError, TimeoutError as KyTimeoutError } from 'ky';
import { expect, it } from 'vitest';
import { CircuitOpenError, ConfigError, HTTPError, TimeoutError } from '../../src/index.ts';
import { given, rejection, useServer } from '../support/harness.js';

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

it.each([
  [{ retry: { statusCodes: [500] } }, 'retry.statusCodes'],
  [{ hooks: { beforeRetry: [() => {}] } }, 'hooks.beforeRetry'],
  [{ fetch }, 'fetch'],
])('refuses %o, which it could not honour', async (options, path) => {
  const error = await rejection(given().client.get(server.url, options).json());
  expect([error instanceof ConfigError, error.path]).toEqual([true, path]);
  expect(() => given({ ky: options })).toThrow(`ky.${path}: `);
});

it('lets CircuitOpenError through', async () => {
  const { client } = given({ breaker: { failures: 1 } });
  await rejection(client.get(server.route(503).url));
  expect(await rejection(client.get(server.url))).toBeInstanceOf(CircuitOpenError);
});

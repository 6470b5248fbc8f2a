import { HTTPError } from 'ky';
import { expect, it, vi } from 'vitest';
import { parsePolicies } from '../../src/index.ts';
import { given, ownServer, rejection, useServer } from '../support/harness.js';

const server = await useServer();

it('tells of an answer as a failure, and gives the caller what it would get without', async () => {
  const route = server.route({ status: 403, body: 'Expired key' });
  const events = [];
  const listeners = Object.fromEntries(
    ['onError', 'onSuccess', 'onEnd'].map((name) => [name, () => events.push(name)]),
  );
  const { client, alerts } = given({ failOn: [401, 403], listeners });
  expect(await (await client.fetch(route.url)).text()).toBe('Expired key');
  expect(events).toEqual(['onError', 'onEnd']);
  const error = await rejection(client.get(route.url).json());
  expect(error).toBeInstanceOf(HTTPError);
  expect(error.data).toBe('Expired key');
  expect(await client.get(route.url, { throwHttpErrors: false }).text()).toBe('Expired key');
  expect(route.requests).toHaveLength(3);
  expect(alerts).toMatchObject(Array(3).fill({ reason: 'not-retryable', status: 403, attempts: 1 }));
  expect(client.stats().default).toMatchObject({ calls: 3, failed: 3, succeeded: 0, attempts: 3, errors: 3 });
});

it.each([403, 501, 503])('offers a %i to recover', async (status) => {
  const recover = async ({ response }) => new Response(`After ${await response.text()}`);
  const { client } = given({ failOn: ['4xx', '5xx'], recover });
  expect(await client.get(server.route({ status, body: 'no' }).url).text()).toBe('After no');
  expect(client.stats().default.recovered).toBe(1);
});

it('prevents no retry', async () => {
  const { client, alerts } = given({ failOn: ['4xx', '5xx'] });
  expect((await client.fetch(server.route(429, 503, 200).url)).status).toBe(200);
  await client.fetch(server.route(503).url);
  expect(alerts).toMatchObject([{ reason: 'attempts', attempts: 3 }]);
});

it('counts against no breaker and no base', async () => {
  const [first, spare] = [await ownServer(), await ownServer()];
  const [own, other] = [first.at('*', [403]), spare.at('*', [200])];
  const { client, warnings } = given({
    failOn: [403],
    baseUrl: first.url,
    failover: [spare.url],
    breaker: { failures: 2 },
  });
  for (let call = 0; call < 40; call++) await client.fetch('a');
  expect(own.requests).toHaveLength(40);
  expect(other.requests).toEqual([]);
  expect(warnings).toEqual([]);
});

it('counts a 401 only after the renewal', async () => {
  const renew = vi.fn();
  const { client, alerts } = given({ failOn: [401], baseUrl: server.url, auth: { token: () => 'old-token', renew } });
  expect((await client.fetch(server.route(401, 200).url)).status).toBe(200);
  expect(alerts).toEqual([]);
  await client.fetch(server.route(401).url);
  expect(renew).toHaveBeenCalledTimes(2);
  expect(alerts).toMatchObject([{ status: 401 }]);
});

it('is set and turned off per endpoint in a policy file', async () => {
  const backend = await ownServer();
  backend.at('*', [404]);
  const file = '{ "failOn": ["4xx"], "endpoints": { "/search": { "failOn": false }, "/pay": { "failOn": [402] } } }';
  const { client, alerts } = given({ baseUrl: backend.url, ...parsePolicies(file) });
  for (const path of ['search', 'pay', 'orders']) await client.fetch(path);
  expect(alerts).toMatchObject([{ url: `${backend.url}orders` }]);
});

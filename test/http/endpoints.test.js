import { describe, expect, it } from 'vitest';
import { ConfigError, createResilientClient } from '../../src/index.ts';
import { given, rejection, useServer } from '../support/harness.js';

const server = await useServer();
const baseUrl = 'https://api.example.com/v1/';

it.each([
  ['POST /orders', 'post', 'orders?a=1', true],
  ['POST /orders', 'GET', 'orders', false],
  ['post orders', 'POST', 'orders/', true],
  ['/v1/orders', 'GET', 'orders', true],
  ['/orders', 'GET', 'https://other.example.com/v1/orders', false],
  ['/orders', 'GET', 'orders/7', false],
  ['/orders/:id', 'GET', 'orders/7', true],
  ['/orders/:id', 'GET', 'orders/7/lines', false],
  ['GET /search/*', 'GET', 'search/a/b', true],
  ['/search/*', 'GET', 'searching', false],
  ['/a.json', 'GET', 'aXjson', false],
  ['/users:batch', 'GET', 'usersX', false],
  ['/café/(1)', 'GET', 'café/(1)', true],
  ['/', 'GET', '', true],
  ['PURGE *', 'PURGE', 'anything', true],
  ['GET https://API.example.com:443/v1/*', 'GET', 'x', true],
  ['https://*.example.com', 'GET', 'x', true],
  ['https://*.example.com/*', 'GET', 'https://other.test/.example.com/', false],
])('tries %s on %s %s', (key, method, url, matches) => {
  const client = createResilientClient({ baseUrl, endpoints: { [key]: {} } });
  expect(client.explain(method, url).rule).toBe(matches ? key : undefined);
});

it('takes the first match, whichever form it has', () => {
  const client = createResilientClient({ baseUrl, endpoints: { '/a/b': {}, [`${baseUrl}a/*`]: {}, '/v1/*': {} } });
  expect(['a/b', 'a/c', 'd'].map((url) => client.explain('GET', url).rule)).toEqual(['/a/b', `${baseUrl}a/*`, '/v1/*']);
});

it.each([
  ['GTE /a', 'a method such as "GET"'],
  ...['', 'GET', 'GET/a', 'GET /a b', '/a?x=1', '/a/:', '/a/{id', 'htp://a/b', 'http://a:b/'].map((key) => [
    key,
    '"[METHOD ]/path"',
  ]),
])('refuses the key %j', (key, hint) => {
  expect(() => createResilientClient({ endpoints: { [key]: {} } })).toThrow(`endpoints[${JSON.stringify(key)}]: got`);
  expect(() => createResilientClient({ endpoints: { [key]: {} } })).toThrow(hint);
});

it('lays the call over the endpoint over the client, from JSON', async () => {
  const [orders, other] = [server.at('/api/orders/7', [503]), server.at('/api/other', [503])];
  const json = '{ "maxAttempts": 2, "endpoints": { "GET /orders/:id": { "maxAttempts": 4, "owner": "shop" } } }';
  const { client, alerts } = given({ baseUrl: `${server.url}api/`, ...JSON.parse(json) });
  await client.fetch('other');
  await client.fetch('orders/7');
  await client.fetch('orders/7', { policy: { maxAttempts: 1 } });
  expect([other.requests.length, orders.requests.length]).toEqual([2, 5]);
  expect(alerts.map(({ owner }) => owner)).toEqual([undefined, 'shop', 'shop']);
  expect(Object.keys(client.stats())).toEqual(['default', 'GET /orders/:id']);
});

it('rejects a call whose own policy is wrong', async () => {
  expect((await rejection(given().client.fetch(server.url, { policy: { timout: 1 } }))).message).toBe(
    'policy.timout: unknown option, expected "timeout"',
  );
});

describe('configure', () => {
  const attempts = (client) => ['/a', '/b'].map((path) => client.explain('GET', path).policy.maxAttempts);

  it('replaces the last configuration, over what the client was created with', () => {
    const { client } = given({ maxAttempts: 2, endpoints: { '/a': { maxAttempts: 5 } } });
    client.configure({ maxAttempts: 7, endpoints: { '/b': { maxAttempts: 9 } } });
    expect(attempts(client)).toEqual([7, 9]);
    client.configure({});
    expect(attempts(client)).toEqual([5, 2]);
  });

  it('changes nothing if any part is wrong', () => {
    const { client } = given();
    expect(() => client.configure({ maxAttempts: 7, endpoints: { '/a?': {} } })).toThrow(ConfigError);
    expect(attempts(client.extend({}))).toEqual([3, 3]);
    expect(attempts(client)).toEqual([3, 3]);
  });
});

it('extends a client without changing it', async () => {
  const route = server.route(200);
  const { client } = given({
    baseUrl: server.url,
    headers: { a: '1', b: '1' },
    endpoints: { '/x': { owner: 'x', timeout: 5 }, '/y/*': {} },
  });
  const child = client.extend({ headers: { b: '2' }, endpoints: { '/y/z': {}, '/x': { timeout: 6 } } });
  await child.fetch(route.path);
  await child.get(route.path, { headers: { a: undefined } });
  await client.fetch(route.path, { headers: { a: '3' } });
  expect(route.requests.map(({ headers }) => [headers.a, headers.b])).toEqual([
    ['1', '2'],
    [undefined, '2'],
    ['3', '1'],
  ]);
  expect(child.explain('GET', 'x').policy).toMatchObject({ owner: 'x', timeout: 6 });
  expect([child, client].map((one) => one.explain('GET', 'y/z').rule)).toEqual(['/y/z', '/y/*']);
});

it('takes a parameter as OpenAPI writes it for one segment', () => {
  const client = createResilientClient({ endpoints: { 'GET /orders/{order-id}/lines/{n}': {} } });
  expect(client.explain('GET', '/orders/7/lines/2').rule).toBe('GET /orders/{order-id}/lines/{n}');
  expect(client.explain('GET', '/orders/7/8/lines/2').rule).toBeUndefined();
});

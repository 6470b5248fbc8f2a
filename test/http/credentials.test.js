import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { HTTPError } from '../../src/index.ts';
import { given, rejection, useServer } from '../support/harness.js';

const [home, away] = [await useServer(), await useServer()];
const headers = { authorization: 'Bearer hunter2', 'x-key': 'hunter2' };
const ways = { fetch: (client, ...args) => client.fetch(...args), get: (client, ...args) => client.get(...args) };

for (const [way, send] of Object.entries(ways)) {
  it.each(['//', '/\\', '\\\\', ' //', '/\t/'])(`${way} takes none of the client's headers along %j`, async (start) => {
    const route = away.route(200);
    const { client } = given({ baseUrl: home.url, headers, ky: { headers: { 'x-ky': 'hunter2' } } });
    await send(client, route.url.replace('http://', start), { headers: { own: 'kept' } });
    expect([route.requests[0].headers.own, inspect(route.requests).includes('hunter2')]).toEqual(['kept', false]);
  });

  it(`${way} takes them to a whole URL, and to its own origin by any spelling`, async () => {
    const routes = [away.route(200), home.route(200)];
    const { client } = given({ baseUrl: home.url, headers });
    await send(client, routes[0].url);
    await send(client, routes[1].url.replace('http:', ''));
    expect(routes.map(({ requests }) => requests[0].headers['x-key'])).toEqual(['hunter2', 'hunter2']);
  });

  it(`${way} refuses every other origin under sameOrigin`, async () => {
    const route = away.route(200);
    const client = given({ baseUrl: home.url, sameOrigin: true }).client.extend({ owner: 'a' });
    for (const input of [`${route.url}?hunter2`, route.url.replace('http:', ''), new Request(route.url)]) {
      expect((await rejection(send(client, input))).message).toBe(
        `${route.url} is not on ${home.url.slice(0, -1)}, and sameOrigin is set`,
      );
    }
    expect([route.requests, (await send(client, home.route(200).path)).status]).toEqual([[], 200]);
  });
}

it('refuses a request that a hook sends elsewhere, and sameOrigin without a base', async () => {
  const route = away.route(200);
  const { client } = given({ baseUrl: home.url, sameOrigin: true });
  for (const name of ['beforeRequest', 'beforeRetry']) {
    await rejection(client.get(home.route(503).path, { hooks: { [name]: [() => new Request(route.url)] } }));
  }
  expect(route.requests).toEqual([]);
  expect(() => given({ sameOrigin: true })).toThrow('sameOrigin: expected a baseUrl');
});

it.each([
  ['HTTPError', { status: 500, headers: { 'set-cookie': 'hunter2' } }, {}],
  ['NetworkError', 'reset', {}],
  ['TimeoutError', 'hang', { timeout: 20 }],
  ['TimeoutError', 'stall', { timeout: 200 }],
  ['ResponseSizeError', 200, { maxResponseSize: 1 }],
])('prints no header value and no query with a %s', async (name, step, options) => {
  const url = `${home.route(step).url}?token=hunter2`;
  const { client, alerts, lines } = given({ headers });
  const error = await rejection(client.get(url, options).text());
  expect([error.name, error.request.url, error.request.headers.get('x-key')]).toEqual([name, url, 'hunter2']);
  expect(inspect([error, alerts, lines], { depth: 9 }) + JSON.stringify(error)).not.toContain('hunter2');
});

it("keeps an HTTPError's members readable", async () => {
  const error = await rejection(given({ headers }).client.get(home.route(404).url));
  expect([error instanceof HTTPError, error.response.status, error.options.headers.get('x-key'), error.data]).toEqual([
    true,
    404,
    'hunter2',
    'ok',
  ]);
});

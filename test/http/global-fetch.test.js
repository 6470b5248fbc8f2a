import { fetch as undiciFetch } from 'undici';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { slack } from '../../src/alerts/index.ts';
import { given, ownServer, rejection, runScript, sleep, useServer } from '../support/harness.js';
import { reporterFor } from '../support/reporting.js';

const server = await useServer();
afterEach(() => vi.unstubAllGlobals());

it('sends to a mock installed after the client, the reporter and the alert sender were made', async () => {
  const route = server.route(200);
  const { client } = given();
  const { reporter } = reporterFor(route);
  const alert = slack({ url: route.url });
  const mock = vi.fn(async () => new Response('mocked'));
  vi.stubGlobal('fetch', mock);
  await Promise.all([1, 2, 3].map(() => client.fetch(new Request(route.url, { method: 'DELETE' }))));
  await client.extend({}).delete(route.url);
  await reporter.report({ id: 1 });
  await reporter.flush();
  await alert({ reason: 'attempts', attempts: 1, elapsed: 0, label: 'a' });
  expect([mock.mock.calls.length, route.requests]).toEqual([6, []]);
  vi.unstubAllGlobals();
  expect(await client.get(route.url).text()).toBe('ok');
});

const WRAPPERS = {
  directly: `fetch`,
  'in a wrapper': `(input, init) => fetch(input, init)`,
  'in an async wrapper': `async (input, init) => { await pause(); return fetch(input, { ...init }); }`,
  'in a wrapper that builds a Request': `(input, init) => fetch(new Request(input, init))`,
  'in an async wrapper that builds a Request': `async (input, init) => { await pause(); return fetch(new Request(input, init)); }`,
  'in a wrapper that adds a query and a signal': `async (input, init) => { await pause(); return fetch(input + '?a', { ...init, signal: AbortSignal.timeout(9000) }); }`,
};

const FULL = `import { createResilientFetch } from 'resilient-client';
  const create = () => createResilientFetch({ backoff: '0s 0s', logger: false, concurrency: { limit: 1 } });`;
const MINI = `import { concurrency, createFetch } from 'resilient-client/mini';
  const create = () => createFetch({ backoff: () => 0, use: [concurrency({ limit: 1 })] });`;
const NO_CONTEXT = 'process.getBuiltinModule = undefined;';

describe.each([
  ['on a server', FULL],
  ['without async context, as in a browser', FULL + NO_CONTEXT],
  ['from mini', MINI],
  ['from mini, without async context', MINI + NO_CONTEXT],
])('with a global that is installed later, %s', { tags: ['slow'] }, (_, setUp) => {
  const seenBy = (...routes) =>
    routes.flatMap(({ requests }) => requests.map(({ method, body, headers }) => `${method} ${body} ${headers.token}`));

  it.each([
    ['forwards the signal', '/token', 'init.signal'],
    ["has a URL that ends as the order's", '/token/', 'undefined'],
    ["has the order's own URL", '/order/', 'init.signal'],
    ['sets a signal of its own', '/token', 'AbortSignal.timeout(9000)'],
  ])('sends one order and one token for a wrapper whose token request %s', async (__, path, signal) => {
    const own = await ownServer();
    const all = own.at('*', [({ body }) => ({ body: `${body}` === 'grant' ? 'fresh' : 'placed' })]);
    const { stdout, stderr } = await runScript(`${setUp}
      const [orders, tokens, native] = [create(), create(), fetch];
      globalThis.fetch = async (input, init) => {
        if (init.body === 'grant') return native(input, init);
        await new Promise((wake) => setTimeout(wake, 5));
        const token = await (await tokens(new URL('${path}', input), { method: 'POST', body: 'grant', signal: ${signal} })).text();
        return native(input, { ...init, headers: { token }, signal: ${signal} });
      };
      console.log(await (await orders('${own.url}order/', { method: 'POST', body: 'order' })).text());`);
    expect({ stdout, stderr }).toEqual({ stdout: 'placed\n', stderr: '' });
    expect(seenBy(all)).toEqual(['POST grant undefined', 'POST order fresh']);
  });

  it('gives equal calls that are made together to a wrapper of the native fetch, each with its retries', async () => {
    const route = server.route({ status: 503, delay: 50 });
    await runScript(`${setUp}
      const [one, other, native] = [create(), create(), fetch];
      globalThis.fetch = (input, init) => native(input, { ...init, headers: { token: 'set' } });
      await Promise.all([one('${route.url}'), other('${route.url}')]);`);
    expect(seenBy(route)).toEqual(Array(6).fill('GET  set'));
  });

  it.each(Object.keys(WRAPPERS))('retries in one layer %s', async (name) => {
    const routes = [1, 2, 3].map(() => server.route(503));
    const { stdout, stderr } = await runScript(`
      ${setUp}
      const pause = () => new Promise((wake) => setTimeout(wake, 5));
      const [earlier, fetch] = [create(), create()];
      globalThis.fetch = ${WRAPPERS[name]};
      const [first, second, third] = ${JSON.stringify(routes.map(({ url }) => url))};
      const init = { method: 'PUT', body: 'x' };
      const responses = [await globalThis.fetch(first, init), await earlier(second, init)];
      responses.push(...(await Promise.all([globalThis.fetch(third, init), globalThis.fetch(third, init)])));
      console.log(responses.map(({ status }) => status).join());`);
    expect([stdout, stderr]).toEqual(['503,503,503,503\n', '']);
    expect(routes.map(({ requests }) => requests.map(({ body }) => `${body}`).join(''))).toEqual([
      'xxx',
      'xxx',
      'xxxxxx',
    ]);
  });
});

it("applies a wrapper's change once", async () => {
  const route = server.route(200);
  const { client } = given();
  vi.stubGlobal('fetch', async (input, init) => {
    await sleep(1);
    const request = new Request(input, init);
    request.headers.append('tag', 'once');
    return client.fetch(request);
  });
  await fetch(route.url);
  expect(route.requests[0].headers.tag).toBe('once');
});

it('lets a wrapper of the native fetch use the client for a token', async () => {
  const [token, route] = [server.route(503, { body: 'fresh' }), server.route(200)];
  const [{ client }, native] = [given(), fetch];
  vi.stubGlobal('fetch', async (input, init) => {
    if (String(input).startsWith(token.url)) return native(input, init);
    return native(input, { ...init, headers: { token: await (await client.fetch(token.url)).text() } });
  });
  await client.fetch(route.url);
  expect(route.requests).toMatchObject([{ headers: { token: 'fresh' } }]);
});

it("works over undici's own fetch", async () => {
  const route = server.route(503, 200, 503, 200);
  const { client } = given({ fetch: undiciFetch, headers: { tag: 'a' } });
  expect([await client.put(route.url, { json: 7 }).text(), await client.get(route.url).text()]).toEqual(['ok', 'ok']);
  expect(route.requests.map(({ method, body, headers }) => `${method} ${body} ${headers.tag}`)).toEqual([
    'PUT 7 a',
    'PUT 7 a',
    'GET  a',
    'GET  a',
  ]);
});

describe.each([{}, { readBody: true }, { retryOn: { when() {} } }])('under %o', (options) => {
  it.each([[{ ok: false, status: 500 }], [{ ok: true, json() {} }], [{ status: 200, body: 'text' }], [undefined]])(
    "gives the caller a mock's %o",
    async (value) => {
      const { client } = given({ fetch: () => value, ...options });
      expect(await client.fetch(server.url, { signal: new AbortController().signal })).toBe(value);
    },
  );

  it('gives the caller the one Response that a mock has, unread', async () => {
    const response = new Response('same', { status: 503 });
    const { client } = given({ fetch: async () => response, ...options });
    expect(await (await client.fetch(server.url)).text()).toBe('same');
    expect(await client.fetch(server.url)).toBe(response);
  });
});

it.each([
  { digest: 'DYNAMIC_SERVER_USAGE' },
  { digest: 'NEXT_REDIRECT;replace;/' },
  { $$typeof: Symbol.for('react.postpone') },
])("lets a framework's %o through untouched", async (marks) => {
  const thrown = Object.assign(new TypeError('steering'), marks);
  const { client, alerts, lines } = given({ fetch: () => Promise.reject(thrown), recover: () => new Response() });
  expect([await rejection(client.fetch(server.url)), await rejection(client.get(server.url))]).toEqual([
    thrown,
    thrown,
  ]);
  expect([alerts, lines, client.stats().default]).toMatchObject([[], [], { calls: 0, attempts: 0 }]);
});

it('works without FinalizationRegistry, WeakRef, URL.canParse, throwIfAborted and crypto, and draws nothing at creation', async () => {
  const [route, stalled, instances] = [server.route(503, 200), server.route('stall'), server.route(200)];
  const { stdout, stderr } = await runScript(`
    await (await fetch('${server.url}')).text();
    for (const name of ['FinalizationRegistry', 'WeakRef', 'crypto']) delete globalThis[name];
    delete URL.canParse;
    delete AbortSignal.prototype.throwIfAborted;
    const { random } = Math;
    Math.random = () => console.log('drawn');
    const { createResilientClient, retry } = await import('resilient-client');
    const { createReporter, memoryStore } = await import('resilient-client/reporter');
    const { slack } = await import('resilient-client/alerts');
    // Node's own fetch needs some of these, so a plain one stands in.
    const { request } = await import('node:http');
    const { Readable } = await import('node:stream');
    const plain = (url, { method, signal, body }) => new Promise((resolve, reject) =>
      request(url, { method, signal }, (answer) => resolve({ status: answer.statusCode, ok: answer.statusCode < 300, headers: new Headers(), body: Readable.toWeb(answer) })).on('error', reject).end(body));
    const client = createResilientClient({ fetch: plain, idempotencyKey: true, endpoints: { 'https://a.invalid/x': {} } });
    const reporter = createReporter({ url: '${instances.url}', client, store: memoryStore(), alert: slack({ url: '${server.url}' }) });
    Math.random = random;
    const stop = new AbortController();
    const { signal } = stop;
    console.log((await client.fetch('${route.url}', { method: 'POST', signal })).status, await retry(() => 7, { signal }));
    const { body } = await client.fetch('${stalled.url}', { signal });
    stop.abort();
    console.log(await body.pipeTo(new WritableStream()).catch(() => 'stopped'));
    await reporter.report({ id: 1 });
    console.log((await reporter.flush()).pending);
    process.exit();`);
  expect([stdout, stderr]).toEqual(['200 7\nstopped\n0\n', '']);
});

import { Agent, fetch as undiciFetch } from 'undici';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { TimeoutError } from '../../src/index.ts';
import { ENTRIES } from '../support/entries.js';
import { given, ownServer, rejection, runScript, sleep } from '../support/harness.js';

/** Lets a probe fall due, by moving on the time that the library measures with. */
function skipToNextProbe() {
  const now = vi.isMockFunction(performance.now)
    ? performance.now.getMockImplementation()
    : performance.now.bind(performance);
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now() + 5000);
  onTestFinished(() => spy.mockRestore());
}

/** Two regions on one store. The first takes 300 ms for a write, and answers 503 until `mend` is called. */
async function twoRegions() {
  const servers = [await ownServer(), await ownServer()];
  const applied = [];
  let [version, isThere] = [0, true];
  const serve = (region, ms) =>
    async function answer({ method, headers, body }) {
      if (method === 'GET' || method === 'HEAD') return 200;
      await sleep(ms);
      applied.push(`${region} ${method} ${body}`.trim());
      if (method === 'DELETE') return isThere ? ((isThere = false), 204) : 404;
      return (headers['if-match'] ?? `${version}`) === `${version}` ? (version++, 200) : 412;
    };
  const [first, spare] = [servers[0].at('*', [503]), servers[1].at('*', [serve('spare', 0)])];
  const options = { baseUrl: servers[0].url, failover: [servers[1].url] };
  return { first, spare, options, applied, mend: () => first.script(serve('first', 300)) };
}

async function failThreeTimes(fetch) {
  for (let call = 0; call < 3; call++) await fetch('status');
  skipToNextProbe();
}

const methodsAt = ({ requests }, from = 0) => requests.slice(from).map(({ method }) => method);

describe.each(ENTRIES)('%s', (_, create) => {
  /** A fetch whose first base is back, and has answered the HEAD beside a write. */
  async function beforeTrial() {
    const regions = await twoRegions();
    const { fetch } = create(regions.options);
    await failThreeTimes(fetch);
    regions.mend();
    await fetch('runs/1', { method: 'PUT', body: 'new' });
    await expect.poll(() => methodsAt(regions.first, 3)).toEqual(['HEAD']);
    await sleep(100);
    return { ...regions, fetch };
  }

  it('keeps two writes in order while a slow base comes back', async () => {
    const { fetch, applied } = await beforeTrial();
    for (const body of ['running', 'completed']) await fetch('runs/1', { method: 'PUT', body });
    expect(applied).toEqual(['spare PUT new', 'first PUT running', 'first PUT completed']);
  });

  it.each([
    [{ method: 'DELETE' }, 204],
    [{ method: 'PUT', headers: { 'if-match': '1' } }, 200],
    [{ method: 'POST', policy: { idempotencyKey: true } }, 200],
  ])('carries out %j once, and gives its own answer', async (init, status) => {
    const { fetch, applied } = await beforeTrial();
    expect((await fetch('runs/1', init)).status).toBe(status);
    expect(applied.slice(1)).toEqual([`first ${init.method}`]);
  });

  it('sends a DELETE once after a body was cut', async () => {
    const { first, spare, options } = await twoRegions();
    first.script('cut', 204);
    const { fetch } = create(options);
    await rejection((await fetch('a')).text());
    skipToNextProbe();
    await fetch('a', { method: 'PUT' });
    await sleep(100);
    expect((await fetch('a', { method: 'DELETE' })).status).toBe(204);
    expect(methodsAt(first)).toEqual(['GET', 'HEAD', 'DELETE']);
    expect(methodsAt(spare)).toEqual(['PUT']);
  });

  it.each([
    ['GET', (url, init) => [url, init], { app: 'shop', authorization: 'Bearer secret' }],
    ['HEAD', (url, init) => [new Request(url, init)], { app: 'shop', authorization: 'Bearer secret' }],
    ['PUT', (url, init) => [url, init], {}],
    ['POST', (url, init) => [new Request(url, { ...init, body: 'order' })], {}],
  ])('probes beside a %s without waiting for the answer', async (method, argumentsFor, headers) => {
    const { first, options } = await twoRegions();
    const { fetch } = create({ ...options, auth: { token: () => 'secret' }, timeout: false });
    await failThreeTimes(fetch);
    first.script('hang');
    const response = await fetch(...argumentsFor(`${options.baseUrl}a?b`, { method, headers: { app: 'shop' } }));
    expect(response.url).toBe(`${options.failover[0]}a?b`);
    await expect.poll(() => methodsAt(first, 3)).toEqual([method === 'GET' ? 'GET' : 'HEAD']);
    const { url, headers: sent } = first.requests[3];
    expect(url).toBe('/a?b');
    expect({ app: sent.app, authorization: sent.authorization }).toEqual(headers);
  });

  it.each(['orders/CONCERT-1/pay', 'invalid peer certificate', 'too many redirects'])(
    'keeps a POST to %s that has timed out from the spare',
    async (path) => {
      const { first, spare, options } = await twoRegions();
      first.script('hang');
      const call = create({ ...options, timeout: 100 }).fetch(path, { method: 'POST', redirect: 'manual' });
      expect(await rejection(call)).toBeInstanceOf(TimeoutError);
      expect(spare.requests).toEqual([]);
    },
  );

  it.each([
    ['a URL', new Error('error sending request for http://a.invalid/CERT/UNABLE_TO_: connection closed'), 3],
    ['a quotation', new Error('connection error received: (b"invalid peer certificate, too many redirects")'), 3],
    ['its own words', new Error('error sending request for url (https://a.invalid/): invalid peer certificate'), 1],
  ])("classifies fetch's error by the runtime's words alone, given %s", async (__, cause, attempts) => {
    const { fetch, alerts } = create({ fetch: () => Promise.reject(new TypeError('fetch failed', { cause })) });
    await rejection(fetch('http://a.invalid/'));
    expect(alerts).toMatchObject([{ attempts }]);
  });

  it("does not move a POST over a server's text in the error of the user's own fetch", async () => {
    const sent = [];
    const send = (url) => (sent.push(url), Promise.reject(new Error('invalid peer certificate')));
    const { fetch } = create({ baseUrl: 'http://a.invalid/', failover: ['http://b.invalid/'], fetch: send });
    await rejection(fetch('a', { method: 'POST', redirect: 'manual' }));
    expect(sent).toEqual(['http://a.invalid/a']);
  });
});

it('counts no probe as an attempt, and gives a copy the credentials of its own base', async () => {
  const { first, spare, options, mend } = await twoRegions();
  const events = [];
  const { client } = given({
    ...options,
    beforeAttempt: ({ url, headers }) => headers.set('key', url.startsWith(options.baseUrl) ? 'first' : 'spare'),
    listeners: Object.fromEntries(
      ['onStart', 'onError', 'onSuccess', 'onFailover'].map((name) => [name, () => events.push(name)]),
    ),
  });
  await failThreeTimes(client.fetch);
  mend();
  events.length = 0;
  await client.get('a', { policy: { label: 'probing' } }).text();
  await expect.poll(() => events.toSorted()).toEqual(['onFailover', 'onStart', 'onSuccess']);
  expect(client.stats().probing).toMatchObject({ calls: 1, attempts: 1 });
  expect(first.requests.at(-1).headers.key).toBe('first');
  expect(spare.requests.at(-1).headers.key).toBe('spare');
});

it("sends a HEAD by the call's own dispatcher, and by ky's own fetch", async () => {
  const { options, mend } = await twoRegions();
  const [dispatched, fetched] = [[], []];
  const dispatcher = new Agent().compose((dispatch) => (request, handler) => {
    dispatched.push(request.method);
    return dispatch(request, handler);
  });
  const { client } = given({ ...options, fetch: undiciFetch });
  await failThreeTimes(client.fetch);
  await client.fetch('a', { method: 'PUT', dispatcher });
  expect(dispatched.sort()).toEqual(['HEAD', 'PUT']);
  mend();
  skipToNextProbe();
  await client.put('a', { fetch: (request) => (fetched.push(request.method), fetch(request)) });
  expect(fetched.sort()).toEqual(['HEAD', 'PUT']);
});

it.each([
  ['send', 'PUT', 'send: (_, { signal }) => client.put("runs/1", { signal })'],
  ['send', 'HEAD', 'send: (_, { signal }) => client.put("runs/1", { signal })'],
  ['url', 'HEAD', 'url: baseUrl, client'],
])('lets the process exit when a reporter with %s is closed, while a %s hangs', async (_, hanging, destination) => {
  const { first, options } = await twoRegions();
  first.script(503, 503, 503, ({ method }) => (method === hanging ? 'hang' : 200));
  const { code, stdout } = await runScript(`import { createResilientClient } from 'resilient-client';
    import { createReporter, memoryStore } from 'resilient-client/reporter';
    const { baseUrl, failover } = ${JSON.stringify(options)};
    const client = createResilientClient({ baseUrl, failover, timeout: '1h', logger: false });
    for (let call = 0; call < 3; call++) await client.fetch('status');
    const now = performance.now.bind(performance);
    performance.now = () => now() + 5000;
    const reporter = createReporter({ name: 'runs', store: memoryStore(), timeout: '1h', ${destination} });
    for (const id of [1, 2]) await reporter.report({ id }).then(() => new Promise((wake) => setTimeout(wake, 400)));
    await reporter.close({ timeout: 0 });
    console.log('closed');`);
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'closed\n' });
  expect(methodsAt(first, 3)).toContain(hanging);
});

import { describe, expect, it } from 'vitest';
import { ConfigError, parsePolicies } from '../../src/index.ts';
import { ENTRIES } from '../support/entries.js';
import { freePort, given, ownServer, rejection } from '../support/harness.js';
import { selfSignedUrl } from '../support/tls.js';
import { manualClock } from '../support/clock.js';

/** Two servers with one API, each below a path of its own. */
async function twoBases(firstSteps, secondSteps = [200]) {
  const servers = [await ownServer(), await ownServer()];
  const [first, second] = [servers[0].at('*', firstSteps), servers[1].at('*', secondSteps)];
  const [baseUrl, other] = [`${servers[0].url}v1/`, `${servers[1].url}api/v1/`];
  const counts = () => [first.requests.length, second.requests.length];
  return { first, second, servers, other, counts, options: { baseUrl, failover: [other] } };
}

const POST = { method: 'POST', body: 'order' };

describe.each(ENTRIES)('%s', (_, create) => {
  it.each([503, 'reset', 'hang', { status: 429, headers: { 'retry-after': '3600' } }])(
    'goes to the next base at once after %j, with the path, the query and the headers',
    async (fault) => {
      const { second, options, other } = await twoBases([fault]);
      const { fetch } = create({ ...options, headers: { app: 'shop' }, timeout: 300, backoff: () => 3_600_000 });
      expect(await fetch('orders/7?a=%2F')).toMatchObject({ status: 200, url: `${other}orders/7?a=%2F` });
      expect(second.requests).toMatchObject([{ url: '/api/v1/orders/7?a=%2F', headers: { app: 'shop' } }]);
    },
  );

  it.each([
    ['an init', (url) => [url, POST]],
    ['a Request', (url) => [new Request(url, POST)]],
    ['a Request with a form', (url) => [new Request(url, { ...POST, body: new URLSearchParams('order') })]],
  ])('keeps the key and the bytes of a POST in %s', async (__, argumentsFor) => {
    const { first, second, options } = await twoBases([503]);
    await create({ ...options, idempotencyKey: true }).fetch(...argumentsFor(`${options.baseUrl}orders`));
    const [sent, again] = [first, second].map(({ requests: [one] }) => ({
      ...one.headers,
      host: '',
      body: `${one.body}`,
    }));
    expect(again).toEqual(sent);
    expect(sent).toMatchObject({ 'idempotency-key': expect.any(String), body: expect.stringContaining('order') });
  });

  it.each([
    [503, [503, 1, 0]],
    [429, [200, 1, 1]],
    [525, [200, 1, 1]],
    [530, [200, 1, 1]],
  ])(
    'moves a POST without a key after a %i only if that shows that it was not carried out',
    async (status, expected) => {
      const { options, counts } = await twoBases([status]);
      expect([(await create(options).fetch('orders', POST)).status, ...counts()]).toEqual(expected);
    },
  );

  it.each([{}, POST])(
    'moves %j past a bad certificate and a closed port, and without failover fails at once',
    async (init) => {
      const { options, counts } = await twoBases([200]);
      const baseUrl = await selfSignedUrl();
      for (const first of [baseUrl, `http://127.0.0.1:${await freePort()}/`]) {
        expect((await create({ ...options, baseUrl: first }).fetch('a', init)).status).toBe(200);
      }
      const { fetch, alerts } = create({ baseUrl });
      await rejection(fetch('a', init));
      expect([counts(), alerts[0].attempts]).toEqual([[0, 2], 1]);
    },
  );

  it('keeps a POST that was carried out, and redirected to a bad certificate, from the spare', async () => {
    const { first, options, counts } = await twoBases([]);
    first.script({ status: 303, headers: { location: await selfSignedUrl() } });
    await rejection(create(options).fetch('orders', POST));
    expect(counts()[1]).toBe(0);
  });

  it("keeps a POST that was carried out, and redirected to a CDN's 521, from the spare", async () => {
    const { second, servers, options } = await twoBases([{ status: 303, headers: { location: '/receipt' } }]);
    servers[0].at('/receipt', [521]);
    expect((await create(options).fetch('orders', POST)).status).toBe(521);
    expect(second.requests).toEqual([]);
  });

  it.each([
    [undefined, [1, 0]],
    [[530], [1, 1]],
  ])('asks each base once after a 530, with the spares answering %j', async (spare, expected) => {
    const { options, counts } = await twoBases([530], spare);
    const { fetch } = create({ ...options, failover: spare ? options.failover : [] });
    expect([(await fetch('a')).status, counts()]).toEqual([530, expected]);
  });

  it.each([
    [507, [200, 3, 4]],
    [527, [200, 3, 4]],
    [599, [200, 3, 4]],
    [501, [501, 4, 0]],
    [505, [505, 4, 0]],
    [999, [999, 4, 0]],
  ])('counts a %i against the base, unless it is about the request', async (status, expected) => {
    const { options, counts } = await twoBases([status]);
    const { fetch } = create(options);
    const statuses = new Set();
    for (let call = 0; call < 4; call++) statuses.add((await fetch('a')).status);
    expect([...statuses, ...counts()]).toEqual(expected);
  });

  it('moves a GET past a redirect loop, and keeps a POST that may have been carried out', async () => {
    const { options, counts } = await twoBases([{ status: 303, headers: { location: 'a' } }]);
    const { fetch } = create(options);
    await rejection(fetch('a', POST));
    expect(counts()[1]).toBe(0);
    expect((await fetch('a')).status).toBe(200);
  });

  it.each([
    ['timeout', () => AbortSignal.timeout(150), [1, 3]],
    ['other abort', (stop = new AbortController()) => (setTimeout(() => stop.abort(), 150), stop.signal), [4, 0]],
  ])("counts a caller's %s against a base that hangs, or does not", async (__, signal, expected) => {
    const { options, counts } = await twoBases(['hang']);
    const { fetch } = create(options);
    for (let call = 0; call < 4; call++) await fetch('a', { signal: signal() }).catch(() => {});
    expect(counts()).toEqual(expected);
  });

  it.each(['stall', 'cut'])('begins at the spare after a body that dies of a %s', async (fault) => {
    const { options, counts } = await twoBases([{ fault }]);
    const { fetch, warnings } = create({ ...options, idleTimeout: 100 });
    await rejection((await fetch('a')).text());
    expect([await (await fetch('a')).text(), counts()]).toEqual(['ok', [1, 1]]);
    expect(warnings).toEqual([expect.stringContaining('is failing (a body')]);
  });

  it.each([
    ['cut', 'json', undefined],
    ['cut', 'arrayBuffer', undefined],
    ['stall', 'text', 1000],
  ])('begins at the spare after a %s in %s(), with no other option', async (fault, method, ms) => {
    const { options, counts } = await twoBases([{ fault }]);
    const { fetch } = create(options);
    await rejection((await fetch('a', { signal: ms && AbortSignal.timeout(ms) }))[method]());
    expect([await (await fetch('a')).text(), counts()]).toEqual(['ok', [1, 1]]);
  });

  it("does not blame the base for the caller's abort of a body, a second read, or bad JSON", async () => {
    const { options, counts } = await twoBases([{ fault: 'stall' }, 200]);
    const { fetch, warnings } = create(options);
    const stop = new AbortController();
    const reading = rejection((await fetch('a', { signal: stop.signal })).text());
    stop.abort();
    const response = await fetch('a');
    const errors = await Promise.all([reading, rejection(response.json()), rejection(response.text())]);
    expect(errors.map(({ name }) => name)).toEqual(['AbortError', 'SyntaxError', 'TypeError']);
    await fetch('a');
    expect([counts(), warnings]).toEqual([[3, 0], []]);
  });

  it.each([
    ['v3/KEY_A', 'v2/KEY_B', '', '/v2/KEY_B'],
    ['v3/KEY_A', 'v2/KEY_B', '?page=2', '/v2/KEY_B?page=2'],
    ['v3/KEY_A', 'v2/KEY_B', 'KEY_A/blocks', '/v2/KEY_B/blocks'],
    ['v3/KEY_A', 'v2/KEY_B', 'status', '/v2/status'],
    ['v3/KEY_A/', 'v2/KEY_B', 'blocks', '/v2/KEY_B/blocks'],
    ['v3/KEY_A', 'v2/KEY_B/', '', '/v2/KEY_B/'],
    ['rpc?key=A', 'json?key=B', '', '/json?key=B'],
    ['rpc?key=A', 'json', '?a=%20&key=A', '/json?a=%20'],
    ['rpc/', 'json/?key=B', 'blocks?a=1', '/json/blocks?key=B&a=1'],
  ])('swaps the base %s for %s whole, in a call to %j', async (own, spare, url, expected) => {
    const { first, second, servers } = await twoBases([503]);
    const baseUrl = servers[0].url + own;
    await create({ baseUrl, failover: [servers[1].url + spare] }).fetch(url);
    expect([servers[0].url + first.requests[0].url.slice(1), second.requests[0].url]).toEqual([
      new URL(url, baseUrl).href,
      expected,
    ]);
  });

  it('renews at the base that answered, though the first has failed only once', async () => {
    let token = 'old';
    const answer = ({ url, headers }) =>
      url.endsWith('refresh') || headers.authorization === 'Bearer new' ? 200 : 401;
    const { options, counts } = await twoBases([503], [answer]);
    const renew = async ({ fetch }) => (token = (await fetch('refresh', POST)).ok && 'new');
    const response = await create({ ...options, auth: { token: () => token, renew } }).fetch('a');
    expect([response.status, counts()]).toEqual([200, [1, 3]]);
  });

  it('begins at the second base once the first has failed three times, with a stream too', async () => {
    const { second, options, counts } = await twoBases([503]);
    const { fetch } = create(options);
    for (let call = 0; call < 5; call++) await fetch('orders', POST);
    await fetch(new Request(`${options.baseUrl}orders`, { ...POST, body: new Blob(['x']).stream(), duplex: 'half' }));
    expect([counts(), `${second.requests[2].body}`]).toEqual([[3, 3], 'x']);
  });

  it('leaves alone a URL that is not below baseUrl, and an endpoint or a call that opts out', async () => {
    const { options, counts } = await twoBases([503]);
    const { fetch } = create({ ...options, maxAttempts: 2, endpoints: { '/local': { failover: false } } });
    for (const args of [['/v10/a'], ['../a'], ['local'], ['a', { policy: { failover: false } }]]) await fetch(...args);
    expect(counts()).toEqual([8, 0]);
  });

  it('sends a hedged request to the next base, and tells of the one that answered', async () => {
    const { first, options, other } = await twoBases(['hang']);
    expect((await create({ ...options, hedge: { after: 20 } }).fetch('a')).url).toBe(`${other}a`);
    await expect.poll(() => first.requests[0].dropped).toBe(true);
  });

  it.each([false, true])('passes over a base whose breaker refuses. On one origin: %s', async (isOneOrigin) => {
    const { first, options, servers } = await twoBases([503]);
    servers[0].at('/spare/a', [200]);
    if (isOneOrigin) options.failover = [`${servers[0].url}spare/`];
    const { fetch } = create({ ...options, breaker: { failures: 1 } });
    const statuses = [(await fetch('a')).status, (await fetch('a', POST)).status];
    expect([statuses, first.requests.length]).toEqual([[200, 200], 1]);
  });

  it('gives each base a rate of its own', async () => {
    const { options } = await twoBases([503]);
    const { fetch } = create({ ...options, rate: { limit: 1, per: 3_600_000 }, deadline: 5000 });
    expect((await fetch('a')).status).toBe(200);
  });

  it('gives the last response when every base fails, and logs its URL', async () => {
    const { options, other, counts } = await twoBases([503], [{ status: 502, body: 'last' }]);
    const { fetch, alerts } = create({ ...options, maxAttempts: 4 });
    expect([await (await fetch('a')).text(), counts()]).toEqual(['last', [2, 2]]);
    expect(alerts).toMatchObject([{ url: `${other}a`, attempts: 4 }]);
  });

  it('sends the token to the listed bases only, and renews it at the one that works', async () => {
    const answer = ({ url, headers }) =>
      url.endsWith('refresh') || headers.authorization === 'Bearer new' ? 200 : 401;
    const { second, options, other } = await twoBases(['reset'], [answer]);
    const stranger = (await ownServer()).route(200);
    let token = 'new';
    const renew = async ({ fetch }) => (token = (await fetch('refresh', POST)).ok && 'new');
    const { fetch } = create({ ...options, auth: { token: () => token, renew } });
    for (const url of ['a', 'a', 'a', `${other}a`, stranger.url]) expect((await fetch(url)).status).toBe(200);
    token = 'old';
    expect((await fetch('a', POST)).status).toBe(200);
    expect([second.requests.length, stranger.requests[0].headers.authorization]).toEqual([7, undefined]);
  });

  it('sends no token to an origin that a listed base only begins with', async () => {
    const tokens = {};
    const send = async (url, { headers }) => {
      tokens[url] = new Headers(headers).get('authorization');
      return new Response();
    };
    const bases = { baseUrl: 'https://eu.example.invalid/', failover: ['https://us.example.invalid/'] };
    const { fetch } = create({ ...bases, fetch: send, auth: { token: () => 'secret' } });
    for (const url of ['https://us.example.invalid/a', 'https://us.example.inv/a']) await fetch(url);
    expect(tokens).toEqual({ 'https://us.example.invalid/a': 'Bearer secret', 'https://us.example.inv/a': null });
  });

  it('matches endpoint rules on every base', async () => {
    const { options, other, counts } = await twoBases([503], [503]);
    const { fetch } = create({ ...options, endpoints: { '/orders': { maxAttempts: 2 } } });
    await fetch('orders');
    await fetch(`${other}orders`);
    expect(counts()).toEqual([1, 3]);
  });

  it.each([
    ['its own base, if that works', 206, [2, 0]],
    ['the next base, if its own has gone', 503, [2, 1]],
  ])('resumes a download at %s', async (__, status, expected) => {
    const file = 'ab'.padEnd(102, '.');
    const rest = { status: 206, body: file, headers: { etag: '"1"', 'content-range': 'bytes 0-101/102' } };
    const { options, counts } = await twoBases(
      [
        { fault: 'cut', body: 'ab', headers: { etag: '"1"' } },
        { ...rest, status },
      ],
      [rest],
    );
    expect([await (await create({ ...options, resume: true }).fetch('file')).text(), counts()]).toEqual([
      file,
      expected,
    ]);
  });

  describe.each([{}, { idleTimeout: 1000 }])('with resume and %j', (more) => {
    const file = 'ab'.padEnd(102, '.');
    const headers = { etag: '"1"' };
    const rest = { status: 206, body: file, headers: { ...headers, 'content-range': 'bytes 0-101/102' } };
    const otherVersion = { body: 'other', headers: { etag: '"2"' } };

    it.each([
      ['cut', otherVersion],
      ['cut', 404],
      ['stall', otherVersion],
    ])('spends no attempt after a %s on a spare that answers %j', async (fault, answer) => {
      const { options } = await twoBases([{ fault, body: 'ab', headers }, 503, rest], [answer]);
      const { fetch, warnings } = create({ ...options, ...more, resume: true, timeout: 1000 });
      expect(await (await fetch('file')).text()).toBe(file);
      expect(warnings.filter((line) => line.includes(new URL(options.failover[0]).origin))).toEqual([]);
    });

    it('goes on at the spare with a download that began there', async () => {
      const { options } = await twoBases([503], [{ fault: 'cut', body: 'ab', headers }, rest]);
      const { fetch } = create({ ...options, ...more, resume: true, maxAttempts: 2 });
      expect(await (await fetch('file')).text()).toBe(file);
    });
  });

  it.each([
    [{ failover: ['https://b.test/'] }, 'failover: expected a baseUrl'],
    ...['/v1/', 'b.test', 'ftp://b.test/', 'https://me:secret@b.test/', 7].map((entry) => [
      { baseUrl: 'https://a.test/', failover: ['https://b.test/', entry] },
      'failover[1]: expected an absolute HTTP URL without credentials',
    ]),
    [{ baseUrl: 'https://a.test/', failover: 'https://b.test/' }, 'expected a list'],
  ])('refuses %j', (options, message) => {
    expect(() => create(options)).toThrow(ConfigError);
    expect(() => create(options)).toThrow(message);
  });
});

it("works in the ky methods, with a hook's request, and names the base in errors and to listeners", async () => {
  const { second, options, other } = await twoBases([503], [200, 404]);
  const urls = [];
  const beforeRetry = [({ request }) => new Request(request, { headers: { again: 'yes' } })];
  const listeners = { onError: ({ url }) => urls.push(url), onSuccess: ({ url }) => urls.push(url) };
  const { client } = given({ ...options, listeners, ky: { hooks: { beforeRetry } } });
  expect(await client.put('a', { json: { a: 1 }, searchParams: 'b=2' }).text()).toBe('ok');
  expect(second.requests).toMatchObject([
    { url: '/api/v1/a?b=2', body: Buffer.from('{"a":1}'), headers: { again: 'yes' } },
  ]);
  expect(urls).toEqual([`${options.baseUrl}a?b=2`, `${other}a?b=2`]);
  expect((await rejection(client.get('a'))).message).toContain(`${other}a`);
});

it('moves a POST that never left, under retryOn.unsent', async () => {
  const { options, servers } = await twoBases([200]);
  await servers[0].stop();
  expect((await given({ ...options, retryOn: { unsent: true } }).client.post('a')).status).toBe(200);
});

it('comes from a policy file, and lets sameOrigin through to the listed bases only', async () => {
  const { options, other } = await twoBases([503]);
  const { client } = given({ baseUrl: options.baseUrl, sameOrigin: true });
  expect((await rejection(client.fetch(other))).message).toContain('sameOrigin');
  client.configure(parsePolicies(JSON.stringify({ failover: [other] })));
  expect([(await client.fetch('a')).status, (await client.fetch(other)).status]).toEqual([200, 200]);
  expect((await rejection(client.fetch((await ownServer()).url))).message).toContain('sameOrigin');
});

it('needs a baseUrl in a file, on an endpoint and on a call too', async () => {
  const [{ client }, policy] = [given(), { failover: ['https://b.test/'] }];
  expect(() => client.configure({ endpoints: { '/a': policy } })).toThrow('expected a baseUrl');
  expect(await rejection(client.fetch((await ownServer()).url, { policy }))).toBeInstanceOf(ConfigError);
});

it('is not passed on to another baseUrl, and is forgotten by reset', async () => {
  const { options, counts } = await twoBases([503]);
  const { client } = given({ ...options, maxAttempts: 1, endpoints: { '/b': { failover: options.failover } } });
  const child = client.extend({ baseUrl: `${options.baseUrl}orders/`, maxAttempts: 2 });
  await Promise.all([child.fetch('a'), child.fetch('b')]);
  for (let call = 0; call < 4; call++) await client.fetch('a');
  client.reset();
  await client.fetch('a');
  expect(counts()).toEqual([8, 1]);
});

it('has one caller wait once for a base that hangs, tells of it, and goes back', async () => {
  const { first, options, servers, counts } = await twoBases(['hang']);
  const [clock, events] = [manualClock(), []];
  const { client, warnings } = given({ ...options, clock, listeners: { onFailover: (event) => events.push(event) } });
  const firstCall = client.get('a').text();
  await expect.poll(counts).toEqual([1, 0]);
  await clock.advance(10_000);
  await firstCall;
  /** A call 6 s after the last, which has to end while the clock stands still. */
  async function callLater() {
    await clock.advance(6000);
    const call = client.get('a').text();
    for (let tick = 0; tick < 5; tick++) await clock.advance(1);
    expect(await call).toBe('ok');
  }
  for (let call = 0; call < 3; call++) await callLater();
  await expect.poll(counts).toEqual([4, 4]);
  first.script(200);
  await expect.poll(() => callLater().then(() => events.length)).toBe(2);
  const base = servers[0].url.slice(0, -1);
  expect(events).toEqual(['failing', 'ok'].map((state) => ({ base, state })));
  expect(warnings).toEqual(
    [`is failing (no answer in time)`, 'is back'].map((end) => `resilient-client: the base ${base} ${end}`),
  );
});

import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { ENTRIES } from '../support/entries.js';
import { given, ownServer, rejection, runScript, sleep } from '../support/harness.js';
import { reporterFor } from '../support/reporting.js';

/** A backend that takes only its newest token, and quotes one that it refuses. `session` is the client's side. */
async function rotatingTokens() {
  const server = await ownServer();
  const state = { valid: 'secret-1' };
  const session = { token: 'secret-0', renewals: 0 };
  let answered = 0;
  const route = server.at('*', [
    ({ headers: { authorization } }) => ({
      status: authorization === `Bearer ${state.valid}` ? 200 : 401,
      body: `${authorization}`,
      // Some refusals arrive after the renewal is over.
      delay: (answered++ % 4) * 20,
    }),
  ]);
  const auth = {
    token: () => session.token,
    async renew() {
      state.valid = `secret-${++session.renewals + 1}`;
      await sleep(20);
      session.token = state.valid;
    },
  };
  return { server, state, session, auth, requests: route.requests, baseUrl: server.url };
}

const statusesOf = async (calls) => (await Promise.all(calls)).map(({ status }) => status);
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

describe.each(ENTRIES)('%s', (_, create) => {
  it.each([{}, { concurrency: { limit: 2 } }, { hedge: { after: 10 } }])(
    'renews once for 20 calls, and repeats each without spending an attempt, under %j',
    async (more) => {
      const { auth, baseUrl, session, requests } = await rotatingTokens();
      const { fetch, lines } = create({ auth, baseUrl, maxAttempts: 1, ...more });
      const calls = times(20, (index) => fetch('a', index % 2 ? { method: 'POST', body: 'order' } : {}));
      expect(await statusesOf(calls)).toEqual(Array(20).fill(200));
      expect({ renewals: session.renewals, lines }).toEqual({ renewals: 1, lines: [] });
      expect(requests.filter(({ headers, body }) => headers.authorization.endsWith('2') && `${body}`)).toHaveLength(10);
    },
  );

  it('has calls that are made meanwhile wait', async () => {
    const { auth, baseUrl, requests } = await rotatingTokens();
    const [begun, gate] = [Promise.withResolvers(), Promise.withResolvers()];
    const { fetch } = create({
      baseUrl,
      auth: { ...auth, renew: () => (begun.resolve(), gate.promise.then(auth.renew)) },
    });
    const first = fetch('first');
    await begun.promise;
    const later = fetch('later');
    await sleep(50);
    gate.resolve();
    expect(await statusesOf([first, later])).toEqual([200, 200]);
    expect(requests.filter(({ url }) => url === '/later')).toHaveLength(1);
  });

  it('does not renew a token that is replaced already', async () => {
    const { auth, baseUrl, session, requests } = await rotatingTokens();
    const call = create({
      auth,
      baseUrl,
      fetch: (...args) => fetch(...args).finally(() => (session.token = 'secret-1')),
    }).fetch('a');
    expect((await call).status).toBe(200);
    expect({ renewals: session.renewals, requests: requests.length }).toEqual({ renewals: 0, requests: 2 });
  });

  it('renews cookies once, with no token', async () => {
    const server = await ownServer();
    let [renewals, answered] = [0, 0];
    const { requests } = server.at('*', [() => ({ status: renewals ? 200 : 401, delay: answered++ * 10 })]);
    const { fetch } = create({ baseUrl: server.url, auth: { renew: () => renewals++ } });
    expect(await statusesOf(times(8, () => fetch('a')))).toEqual(Array(8).fill(200));
    expect({ renewals, header: requests[0].headers.authorization }).toEqual({ renewals: 1, header: undefined });
  });

  it.each([
    ['fails', (session) => Promise.reject(new Error(`${session.token} is revoked`)), 'threw Error: … is revoked', 1],
    ['gives a token that is refused too', (session) => (session.token = 'secret-9'), '401 too', 2],
  ])('gives the callers their 401, with one log line, if renew %s', async (__, renew, line, requestsEach) => {
    const { auth, baseUrl, session, requests } = await rotatingTokens();
    const { fetch, lines } = create({
      baseUrl,
      timeout: 500,
      auth: { ...auth, renew: () => (session.renewals++, renew(session)) },
    });
    const responses = await Promise.all(times(6, () => fetch('a')));
    expect(await statusesOf(responses)).toEqual(Array(6).fill(401));
    expect(await responses[0].text()).toContain('Bearer');
    expect({ renewals: session.renewals, requests: requests.length }).toEqual({
      renewals: 1,
      requests: 6 * requestsEach,
    });
    expect(lines).toEqual([expect.stringContaining(line)]);
    expect(lines[0]).not.toContain('secret');
  });

  it.each([200, 401])('lets renew call the same client, with one slot, and get %i', async (status) => {
    const { auth, baseUrl, server } = await rotatingTokens();
    const refresh = server.at('/refresh', [status]);
    const renew = () =>
      sleep(1)
        .then(() => fetch('refresh', { method: 'POST' }))
        .then(auth.renew);
    const { fetch } = create({ baseUrl, timeout: 60_000, concurrency: { limit: 1 }, auth: { ...auth, renew } });
    expect(await statusesOf(times(5, () => fetch('a')))).toEqual(Array(5).fill(200));
    expect(refresh.requests).toHaveLength(1);
  });

  it('leaves alone another origin, an own Authorization, and an exempt endpoint or call', async () => {
    const { auth, baseUrl, session, requests } = await rotatingTokens();
    const away = (await ownServer()).route(401);
    const { fetch } = create({ auth, baseUrl, endpoints: { '/login': { auth: false } } });
    for (const args of [
      [away.url],
      ['login'],
      ['a', { policy: { auth: false } }],
      ['a', { headers: { authorization: 'own' } }],
    ])
      await fetch(...args);
    expect([...away.requests, ...requests].map(({ headers }) => headers.authorization)).toEqual([
      undefined,
      undefined,
      undefined,
      'own',
    ]);
    expect(session.renewals).toBe(0);
  });

  it('repeats neither a stream nor a POST that was redirected', async () => {
    const { auth, baseUrl, server, session, state, requests } = await rotatingTokens();
    const order = server.at('/order', [{ status: 303, headers: { location: '/receipt' } }]);
    const { fetch } = create({ auth, baseUrl });
    const upload = fetch('a', { method: 'PUT', body: new Blob(['x']).stream(), duplex: 'half' });
    expect((await rejection(upload)).name).toBe('RenewalError');
    expect({ renewals: session.renewals, requests: requests.length }).toEqual({ renewals: 1, requests: 1 });
    state.valid = 'another';
    expect((await fetch('order', { method: 'POST' })).status).toBe(401);
    expect(order.requests).toHaveLength(1);
  });

  it('lets a signal end the wait for renew', async () => {
    const { auth, baseUrl } = await rotatingTokens();
    const stop = new AbortController();
    const { fetch } = create({ baseUrl, auth: { ...auth, renew: () => (stop.abort('left'), sleep(50)) } });
    expect(await rejection(fetch('a', { signal: stop.signal }))).toBe('left');
  });

  it('names the cause of a wrong set-up, and quotes no token', async () => {
    const { baseUrl } = await rotatingTokens();
    expect(() => create({ auth: {} })).toThrow('expected token(), renew() or both');
    expect((await rejection(create({ auth: { token: () => 'a' } }).fetch(baseUrl))).message).toBe(
      'auth: expected a baseUrl beside it',
    );
    const { fetch, lines, alerts } = create({ baseUrl, auth: { token: () => 'secret\n1' } });
    const error = await rejection(fetch('a'));
    expect(error.message).toContain('auth.token: expected');
    expect(inspect([error, lines, alerts])).not.toContain('secret');
  });
});

it('serves the ky methods, and shows listeners no token', async () => {
  const { auth, baseUrl } = await rotatingTokens();
  const seen = [];
  const { client } = given({
    auth,
    baseUrl,
    listeners: { onEnd: ({ headers }) => seen.push(headers.get('authorization')) },
  });
  expect(await client.post('a', { json: {} }).text()).toBe('Bearer secret-2');
  expect(seen).toEqual([null]);
});

it('is not hung by a renew that calls the same client where there is no async context', async () => {
  const { baseUrl, server } = await rotatingTokens();
  server.at('/refresh', [{ body: 'secret-1' }]);
  const { stdout } = await runScript(`import { auth, createFetch } from 'resilient-client/mini';
    process.getBuiltinModule = undefined;
    let token = 'old';
    const renew = async () => { await 0; token = await (await api('refresh')).text(); };
    const api = createFetch({ baseUrl: '${baseUrl}', timeout: 60000, use: [auth({ token: () => token, renew })] });
    console.log((await api('a')).status);`);
  expect(stdout).toBe('200\n');
});

it("comes along with a reporter's client, and keeps a token that the backend quotes out of the outbox", async () => {
  const { auth, baseUrl, server, state } = await rotatingTokens();
  const route = server.route(({ headers: { authorization }, body }) => {
    if (authorization !== `Bearer ${state.valid}`) return 401;
    return JSON.parse(body).id === 'good' ? 200 : { status: 422, body: `not for ${authorization.slice(7)}` };
  });
  const { reporter, lines, alerts } = reporterFor(route, { client: given({ auth, baseUrl }).client });
  await reporter.report({ id: 'good' });
  await reporter.report({ id: 'bad' });
  await reporter.flush();
  const dead = await Array.fromAsync(reporter.deadLetters());
  expect(dead.map(({ instance }) => instance.id)).toEqual(['bad']);
  expect(inspect([dead, lines, alerts], { depth: 9 })).toMatch(/^(?![^]*secret)[^]*not for/);
});

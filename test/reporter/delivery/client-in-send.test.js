import { describe, expect, it } from 'vitest';
import {
  createResilientClient,
  createResilientFetch,
  QueueFullError,
  retry,
  RetryAfterError,
} from '../../../src/index.ts';
import {
  auth,
  breaker,
  concurrency,
  createFetch,
  failover,
  failures,
  hedge,
  listeners,
  readBody,
  waitOnline,
} from '../../../src/mini/index.ts';
import { VirtualClock } from '../../../tools/simulation/virtual-clock.ts';
import { memoryStore } from '../../../src/reporter/node.ts';
import { observed, ownServer, useServer } from '../../support/harness.js';
import { reportAll, reporterFor } from '../../support/reporting.js';

const server = await useServer();
const sending = (send, options) => reporterFor({}, { name: 'runs', store: memoryStore(), send, ...options });
const pendingIn = (reporter) => Array.fromAsync(reporter.pending());

const WAYS = {
  'client.fetch'(options) {
    const client = createResilientClient({ ...options, logger: false });
    return ({ instance }, { signal }) => client.fetch(`runs/${instance.id}`, { method: 'PUT', body: '{}', signal });
  },
  'client.put'(options) {
    const client = createResilientClient({ ...options, logger: false });
    return ({ instance }, { signal }) => client.put(`runs/${instance.id}`, { json: instance, signal });
  },
  mini({ baseUrl, ...options }) {
    const fetch = createFetch({
      baseUrl,
      use: Object.entries(options).map(([key, value]) => ({ auth, failover })[key](value)),
    });
    return ({ instance }, { signal }) => fetch(`runs/${instance.id}`, { method: 'PUT', body: '{}', signal });
  },
};

describe.each(Object.entries(WAYS))('%s inside send', (_, sendWith) => {
  it.each(['token', 'renew'])('does not blame a report for the 400 that %s meets', async (name) => {
    const backend = await ownServer();
    backend.at('*', [401]);
    const refused = () => createResilientClient({ logger: false }).post(server.route(400).url);
    const send = sendWith({ baseUrl: backend.url, auth: { token: () => 'old', [name]: refused } });
    const { reporter } = sending(send);
    await reportAll(reporter, 3);
    expect(await reporter.flush()).toMatchObject({ pending: 3, dead: 0 });
  });

  it('does not blame a report for an error of auth.user', async () => {
    const user = () => {
      throw Object.assign(new Error('No tenant is set'), { status: 400 });
    };
    const { reporter } = sending(sendWith({ baseUrl: server.url, auth: { token: () => 'old', user } }));
    await reporter.report({ id: 1 });
    expect(await reporter.flush()).toMatchObject({ pending: 1, dead: 0 });
  });

  it('leaves a long Retry-After to the reporter', async () => {
    const backend = await ownServer();
    const { requests } = backend.at('*', [{ status: 429, headers: { 'retry-after': '30' } }]);
    const { reporter } = sending(sendWith({ baseUrl: backend.url }));
    await reporter.report({ id: 1 });
    await expect
      .poll(reporter.health, { timeout: 5000 })
      .toMatchObject({ cause: expect.stringContaining('429'), throttledUntil: expect.any(Number) });
    expect([await pendingIn(reporter), requests.length]).toMatchObject([[{ attempts: 0, status: 429 }], 1]);
  });

  it('reaches the spare while the first base hangs, one report at a time', async () => {
    const [first, spare] = [await ownServer(), await ownServer()];
    first.at('*', ['hang']);
    const { requests } = spare.at('*', [204]);
    const send = sendWith({ baseUrl: first.url, failover: [spare.url], auth: { token: () => 'secret' } });
    const { reporter } = sending(send, { timeout: 400, backoff: '10ms', lease: '1m' });
    for (const id of [1, 2]) {
      await reporter.report({ id });
      await expect.poll(reporter.stats).toMatchObject({ pending: 0, dead: 0 });
    }
    expect(requests.map(({ url }) => url)).toEqual(['/runs/1', '/runs/2']);
  });
});

describe.each([
  ['mini', (baseUrl, spare) => createFetch({ baseUrl, use: [failover([spare])] })],
  ['createResilientFetch', (baseUrl, spare) => createResilientFetch({ baseUrl, failover: [spare], logger: false })],
])('%s with failover, as the client', (_, create) => {
  const asking = (seconds) => ({ status: 429, headers: { 'retry-after': `${seconds}` } });
  async function reportTo(...scripts) {
    const [first, spare] = [await ownServer(), await ownServer()];
    const routes = [first, spare].map((base, index) => base.at('*', [scripts[index]]));
    const { reporter } = reporterFor({ url: 'runs' }, { client: create(first.url, spare.url) });
    await reporter.report({ id: 1 });
    return { reporter, counts: () => routes.map(({ requests }) => requests.length) };
  }

  it("does not hold the queue for one base's Retry-After", async () => {
    const { reporter, counts } = await reportTo(asking(600), 204);
    await expect.poll(reporter.stats).toMatchObject({ pending: 0, dead: 0 });
    expect(counts()).toEqual([1, 1]);
  });

  it('holds the queue until the first base is ready, if all ask for a wait', async () => {
    const { reporter, counts } = await reportTo(asking(120), asking(600));
    const secondsLeft = async () => ((await reporter.health()).throttledUntil - Date.now()) / 1000;
    await expect.poll(secondsLeft).toSatisfy((seconds) => seconds > 60 && seconds <= 121);
    expect([counts(), await pendingIn(reporter)]).toMatchObject([[1, 1], [{ attempts: 0 }]]);
  });
});

describe.each([
  ['as its cause', (cause) => Object.assign(new Error(cause.message, { cause }), { status: cause.status })],
  ['as its last error', (lastError) => Object.assign(new Error(lastError.message), { lastError })],
])("an SDK's error that has the client's error %s", (_, wrap) => {
  const sendingUnderSdk = (call) => sending(() => call().catch((error) => Promise.reject(wrap(error)))).reporter;

  it.each([
    ['auth.token', (token) => ({ auth: { token } })],
    ['beforeAttempt', (beforeAttempt) => ({ beforeAttempt })],
  ])('is no verdict on the report if %s threw it, and its message is not stored', async (_option, optionsWith) => {
    const refused = () => Promise.reject(Object.assign(new Error('Bad secret hunter2'), { status: 400 }));
    const fetch = createResilientFetch({ baseUrl: server.url, logger: false, ...optionsWith(refused) });
    const reporter = sendingUnderSdk(() => fetch('runs'));
    await reporter.report({ id: 1 });
    expect(await reporter.flush()).toMatchObject({ pending: 1, dead: 0 });
    expect(await reporter.health()).toMatchObject({ lastError: 'Getting credentials failed with Error' });
  });

  it.each([new RetryAfterError(30_000), new QueueFullError()])('spends no try on a $name', async (error) => {
    const reporter = sendingUnderSdk(() => Promise.reject(error));
    await reporter.report({ id: 1 });
    await expect.poll(reporter.health).toMatchObject({ throttledUntil: expect.any(Number) });
    expect(await pendingIn(reporter)).toMatchObject([{ attempts: 0 }]);
  });
});

it('does not spin on a base that asks for a wait, if each send makes a new client', async () => {
  const clock = new VirtualClock(0);
  let requests = 0;
  const fetch = async () => (requests++, new Response(null, { status: 429, headers: { 'retry-after': '600' } }));
  const options = { baseUrl: 'http://a.invalid/', failover: ['http://b.invalid/'], maxAttempts: 1, logger: false };
  const { reporter } = sending(() => createResilientFetch({ ...options, fetch, clock })('runs'), { clock });
  await reporter.report({ id: 1 });
  await clock.run(10_000);
  expect(requests).toBeLessThanOrEqual(41);
});

it("takes no deadline from retry's signal", async () => {
  const route = server.route({ status: 429, headers: { 'retry-after': '30' } });
  const fetch = createResilientFetch({ logger: false });
  const call = retry(({ signal }) => fetch(route.url, { signal }), { timeout: 100, maxAttempts: 1, logger: false });
  await expect(call).rejects.toMatchObject({ name: 'TimeoutError' });
});

describe('a send that outlasts its timeout', () => {
  function slowAtFirst(ms, react) {
    const clock = new VirtualClock(0);
    const [begun, applied] = [[], []];
    async function send({ instance: { state } }, { signal }) {
      const wait = begun.push(clock.now()) === 1 ? ms : 10;
      await new Promise((resolve) => (clock.setTimeout(resolve, wait), react && (signal.onabort = resolve)));
      if (!signal.aborted || !react) applied.push(state);
    }
    const { reporter } = sending(send, { clock, backoff: '1s{3}' });
    const done = reportAll(reporter, 2, (state) => ({ id: 1, state })).then(() => clock.run(100_000));
    return done.then(() => ({ begun, applied }));
  }

  it('keeps its id, and its late success is a delivery', async () => {
    expect(await slowAtFirst(15_000)).toEqual({ begun: [0, 15_000], applied: [0, 1] });
  });

  it('is given up after five more timeouts', async () => {
    expect((await slowAtFirst(1e6)).begun[1]).toSatisfy((at) => at >= 61_000 && at < 61_100);
  });

  it('has not delivered if it ends because its signal aborted', async () => {
    expect(await slowAtFirst(15_000, true)).toMatchObject({ begun: { length: 3 }, applied: [0, 1] });
  });
});

it.each([
  [{ error: null }, {}],
  [undefined, {}],
  [{ error: { message: 'Down' } }, { pending: 1 }],
  [{ error: { message: 'Down' }, status: 503 }, { pending: 1 }],
  [{ error: { message: 'Wrong' }, status: 400 }, { dead: 1 }],
  [null, { pending: 1 }],
])('asks accept about the result %j', async (result, left) => {
  const { reporter } = sending(async () => result, { accept: ({ error }) => !error });
  await reporter.report({ id: 1 });
  expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 0, ...left });
});

it('tries a 400 again if it says X-Should-Retry: true', async () => {
  const { reporter } = reporterFor(server.route({ status: 400, headers: { 'x-should-retry': 'true' } }));
  await reporter.report({ id: 1 });
  expect(await reporter.flush()).toMatchObject({ pending: 1, dead: 0 });
});

it.each(['mini', 'bare mini', 'createResilientFetch'])(
  'takes %s as its client, for one quiet attempt with its token',
  async (kind) => {
    const backend = await ownServer();
    const { requests } = backend.at('*', [
      503,
      ({ headers }) => ({ status: 400, body: `Bad ${headers.authorization}` }),
    ]);
    const [seen, errors] = [observed(), []];
    const [baseUrl, token] = [`${backend.url}api/`, () => 'a-secret-token'];
    const use = [
      auth({ token }),
      failures(seen.options),
      breaker(),
      hedge({ after: 1 }),
      waitOnline(),
      listeners({ onError: ({ url }) => errors.push(url) }),
    ];
    const client = {
      mini: createFetch({ baseUrl, use }),
      'bare mini': createFetch({ baseUrl, headers: { authorization: `Bearer ${token()}` } }),
      createResilientFetch: createResilientFetch({ baseUrl, auth: { token }, ...seen.options }),
    }[kind];
    const { reporter } = reporterFor({ url: 'runs' }, { client });
    await reporter.report({ id: 1 });
    await expect.poll(() => pendingIn(reporter)).toMatchObject([{ attempts: 1, status: 503 }]);
    await reporter.flush();
    expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject([
      { detail: expect.stringMatching(/^Bad (Bearer )?…$/) },
    ]);
    expect(requests).toMatchObject(
      Array(2).fill({ url: '/api/runs', headers: { authorization: 'Bearer a-secret-token' } }),
    );
    expect([seen.lines, seen.alerts, errors.length]).toEqual([[], [], kind === 'mini' ? 1 : 0]);
    expect(() => reporterFor(backend, { client: globalThis.fetch })).toThrow('createFetch');
  },
);

it.each([
  ['mini', () => createFetch({ use: [concurrency({ limit: 1 })] })],
  ['createResilientFetch', () => createResilientFetch({ concurrency: { limit: 1 } })],
])('sends no report after a pause that came while it waited in the queue of %s', async (_, createClient) => {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const route = server.route(() => released.then(() => 200));
  const { reporter } = reporterFor(route, { client: createClient() });
  await reportAll(reporter, 3);
  await expect.poll(() => route.requests.length).toBe(1);
  await reporter.pause();
  release();
  await expect.poll(reporter.stats).toMatchObject({ pending: 2 });
  await reporter.flush();
  expect([route.requests.length, await pendingIn(reporter)]).toMatchObject([1, Array(2).fill({ attempts: 0 })]);
  await reporter.resume();
  await expect.poll(reporter.stats).toMatchObject({ pending: 0, dead: 0 });
});

it.each([
  ['no client', { timeout: 200 }],
  ['mini', { client: createFetch({ timeout: 200 }) }],
  ['mini with readBody()', { client: createFetch({ timeout: 200, use: [readBody()] }) }],
  ['createResilientFetch', { client: createResilientFetch({ timeout: 200 }) }],
])('fails a try at its timeout if the body that accept needs stalls, with %s', async (_, options) => {
  const route = server.route('stall', { body: '{"ok":true}' });
  const { reporter } = reporterFor(route, { ...options, accept: async (response) => (await response.json()).ok });
  await reporter.report({ id: 1 });
  await expect
    .poll(() => pendingIn(reporter))
    .toMatchObject([{ attempts: 1, error: expect.stringMatching(/^TimeoutError: .* 200ms/) }]);
  expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 0 });
});

it.each([
  ['no client', {}],
  ['mini', { client: createFetch() }],
])('goes by the status of a refusal whose body is cut, with accept and %s', async (_, options) => {
  const { reporter } = reporterFor(server.route({ status: 400, fault: 'cut' }), { ...options, accept: ({ ok }) => ok });
  await reporter.report({ id: 1 });
  await expect.poll(() => Array.fromAsync(reporter.deadLetters())).toMatchObject([{ status: 400, attempts: 1 }]);
});

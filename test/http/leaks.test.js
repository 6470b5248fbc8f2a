import { describe, expect, it } from 'vitest';
import { createResilientClient } from '../../src/index.ts';
import { memoryStore } from '../../src/reporter/node.ts';
import { otel } from '../../src/otel/index.ts';
import { ENTRIES } from '../support/entries.js';
import { given, sleep, useServer } from '../support/harness.js';
import { reporterFor } from '../support/reporting.js';

// Each case makes calls on one client that stays alive, drops them, and counts what the collector could not free.

const CALLS = 200;
/** A client or a reporter may hold what belongs to its latest few calls, such as its last failure. */
const LATEST = 10;

/** Notes objects without holding them. */
class Witness {
  #seen = [];

  note(kind, object) {
    this.#seen.push([kind, new WeakRef(object)]);
    return object;
  }

  /** The kinds of which more than the latest are still alive, with their counts. */
  async leaks() {
    let leaked;
    for (let round = 0; round < 5; round++) {
      globalThis.gc();
      await sleep(round * 20);
      const alive = Object.groupBy(
        this.#seen.filter(([, ref]) => ref.deref()),
        ([kind]) => kind,
      );
      leaked = Object.entries(alive).flatMap(([kind, { length }]) => (length > LATEST ? `${length} of ${kind}` : []));
      if (!leaked.length) break;
      // Looking at a WeakRef holds its object until the end of the task.
      await sleep(0);
    }
    return leaked;
  }
}

const BASE = 'http://first.invalid/';
const never = () => new Promise(() => {});
const file = (body, init) => new Response(body, { headers: { etag: '"1"' }, ...init });
const rest = () => file('whole', { status: 206, headers: { etag: '"1"', 'content-range': 'bytes 0-4/5' } });
const cut = () => file(new ReadableStream({ pull: (body) => body.error(new TypeError('terminated')) }));

/** What the backend does with request number `n` of a call, and what the caller does with the answer. */
const ENDINGS = {
  'a success': { answer: () => file('whole') },
  'a body that is never read': { answer: () => file('whole'), use: () => {} },
  'a body that is cancelled': { answer: () => file('whole'), use: ({ body }) => body.cancel() },
  'a clone': { answer: () => file('whole'), use: (response) => response.clone().text() },
  'a retry': { answer: (n) => file('whole', { status: n ? 200 : 503 }) },
  'a failed status': { answer: () => file('down', { status: 503 }) },
  'a network error': { answer: () => Promise.reject(new TypeError('fetch failed')) },
  'a timeout': { answer: never, policy: { timeout: 1, maxAttempts: 2 } },
  'the deadline': { answer: never, policy: { deadline: 1 } },
  'an abort': { answer: never, abortsAfter: 0 },
  'a cut body': { answer: (n) => (n ? rest() : cut()) },
  'a 401': { answer: (n) => file('whole', { status: n ? 200 : 401 }) },
};

function tokens(renew = () => {}) {
  let token = 0;
  return { token: () => `${token}`, user: () => 'ann', renew: async (given) => (await renew(given), token++) };
}

const FEATURES = {
  'no feature': () => ({}),
  readBody: () => ({ readBody: true }),
  resume: () => ({ resume: true }),
  idleTimeout: () => ({ idleTimeout: 5000 }),
  hedge: () => ({ hedge: { after: 0 } }),
  failover: () => ({ failover: ['http://spare.invalid/'] }),
  waitOnline: () => ({ waitOnline: true }),
  rate: () => ({ rate: { limit: 10_000, per: 60_000 } }),
  concurrency: () => ({ concurrency: { limit: 5 } }),
  'the default breaker': () => ({ breaker: true }),
  'a breaker that opens': () => ({ breaker: { failures: 50 } }),
  'a budget': () => ({ budget: { ratio: 1 } }),
  auth: () => ({ auth: tokens() }),
  'a renewal that throws': () => ({ auth: tokens(() => Promise.reject(new Error('The session is over'))) }),
  'a renewal that fails': () => ({ auth: tokens(({ fetch }) => fetch('token')) }),
};
const OF_FULL_ENTRIES = {
  hooks: () => ({ beforeAttempt() {}, retryWhile: () => true, retryOn: { when() {}, unsent: true } }),
  recover: () => ({ recover: () => new Response('recovered') }),
  observers: () => ({ listeners: { onEnd() {}, onRetry() {} }, telemetry: otel() }),
  'a shared pause': () => ({ retryAfter: { shared: true }, backoffOn: [{ on: 503, use: '0ms{9}' }] }),
};
const everything = (features) => () =>
  Object.assign({}, ...Object.values(features).map((options) => options()), FEATURES.auth(), {
    breaker: { failures: 10_000 },
  });

/** A logger and an alert that keep nothing, unlike those of the other tests. */
const FORGETFUL = { logger: { error() {}, warn() {} }, alert() {} };

async function leaksAfter(create, options, { answer, use = (response) => response.text(), policy, abortsAfter }) {
  const witness = new Witness();
  const counts = new Map();
  const shared = new AbortController();
  async function send(input, init) {
    const url = new URL(input.url ?? input).pathname;
    if (url === '/token') throw new TypeError('fetch failed');
    witness.note("the attempt's signal", init.signal);
    counts.set(url, (counts.get(url) ?? -1) + 1);
    return witness.note('response', await answer(counts.get(url)));
  }
  const fetch = create({ ...options, ...FORGETFUL, baseUrl: BASE, fetch: send });

  async function call(index) {
    const stop = new AbortController();
    // Every other call shares one signal that outlives it.
    const signal =
      index % 2 && abortsAfter === undefined ? shared.signal : witness.note("the caller's signal", stop.signal);
    const init = index % 4 < 2 ? {} : { method: 'PUT', body: witness.note('request body', new Blob(['order'])) };
    if (abortsAfter !== undefined) setTimeout(() => stop.abort(), abortsAfter);
    const response = await fetch(`${index}`, { ...init, signal, policy });
    stop.signal.addEventListener('abort', () => response.status);
    await use(witness.note("the caller's response", response));
  }
  for (let first = 0; first < CALLS; first += 100) {
    await Promise.allSettled(Array.from({ length: 100 }, (_, index) => call(first + index)));
  }
  const leaks = await witness.leaks();
  // The client and the shared signal are in use to the end.
  await fetch('last', { signal: shared.signal, policy: { deadline: 1 } }).catch(() => {});
  return leaks;
}

// The default breaker makes failing calls wait, so it is on only in a case of its own.
const [[, createFull], [, createMini]] = ENTRIES;
const full = (options) => createFull({ breaker: false, ...options }).fetch;
const mini = (options) => createMini(options).fetch;
const kyMethods = (options) => given({ breaker: false, ...options }).client;
const ALL = { ...FEATURES, ...OF_FULL_ENTRIES };

describe.each([
  ['createResilientFetch', full, { 'every feature': everything(ALL) }, []],
  ['createResilientFetch', full, ALL, ['slow']],
  ['mini', mini, { 'no feature': FEATURES['no feature'], 'every feature': everything(FEATURES) }, ['slow']],
  ['the ky methods', kyMethods, { 'no feature': FEATURES['no feature'], 'every feature': everything(ALL) }, ['slow']],
])('%s', (_, create, features, tags) => {
  describe.each(Object.keys(features))('with %s', { tags }, (feature) => {
    it.each(Object.keys(ENDINGS))('frees a call after %s', async (ending) => {
      expect(await leaksAfter(create, features[feature](), ENDINGS[ending])).toEqual([]);
    });
  });
});

it('finds what a client does hold', async () => {
  const kept = [];
  const options = { listeners: { onSuccess: ({ lastResponse }) => kept.push(lastResponse) } };
  expect(await leaksAfter(full, options, ENDINGS['a success'])).toContain(`${CALLS} of response`);
});

const server = await useServer();

describe.each(ENTRIES)('%s, on real sockets', (_, create) => {
  it.each([
    ['works', () => {}],
    ['throws', () => Promise.reject(new Error('The session is over'))],
    ['meets a fault', ({ fetch }) => fetch('down')],
  ])('frees each call that has led to a renewal that %s', async (__, renew) => {
    const witness = new Witness();
    let count = 0;
    server.at('/down', [503], { record: false });
    server.at('/renewed', [() => (count++ % 2 ? 200 : 401)], { record: false });
    const { fetch } = create({ ...FORGETFUL, baseUrl: server.url, maxAttempts: 1, auth: tokens(renew) });
    const put = () => fetch('renewed', { method: 'PUT', body: witness.note('request body', new Blob(['order'])) });
    for (let call = 0; call < 100; call++)
      await put().then(
        (response) => response.text(),
        () => {},
      );
    expect(await witness.leaks()).toEqual([]);
    await put().catch(() => {});
  });

  it.each([{}, { idleTimeout: 5000, resume: true }])(
    'frees an object that aborts when it is done, under %j',
    async (options) => {
      const witness = new Witness();
      const { url } = server.at('/done', [{ headers: { etag: '"1"' } }], { record: false });
      const { fetch } = create(options);
      class Download {
        controller = new AbortController();
        async run() {
          this.response = await fetch(url, { signal: this.controller.signal });
          await this.response.text();
          this.controller.abort();
        }
      }
      for (let call = 0; call < 100; call++) await witness.note('object', new Download()).run();
      expect(await witness.leaks()).toEqual([]);
      await fetch(url);
    },
  );
});

describe.each([
  ['SQLite', () => ({})],
  ['memory', () => ({ store: memoryStore() })],
])('a reporter on %s', (_, store) => {
  it.each(['url', 'url and accept', 'send'])('frees the reports that it has delivered by %s', async (way) => {
    const witness = new Witness();
    let count = 0;
    async function fetch(__, { signal }) {
      witness.note("the attempt's signal", signal);
      return witness.note('response', new Response('{}', { status: count++ % 10 ? 200 : 401 }));
    }
    const client = createResilientClient({ ...everything(ALL)(), ...FORGETFUL, baseUrl: BASE, fetch });
    const send = (report, { signal }) =>
      client.put('runs', {
        json: witness.note('report', report).instance,
        signal: witness.note('signal of send', signal),
      });
    const accept = way.endsWith('accept') && { accept: (response) => witness.note('copy', response).json() };
    const destination = way === 'send' ? { name: 'runs', send } : { url: `${BASE}runs`, client, ...accept };
    const { reporter } = reporterFor({}, { ...store(), ...destination, ...FORGETFUL, backoff: '1ms{9}' });
    const report = (id) => reporter.report(witness.note('instance', { id }));
    await Promise.all(Array.from({ length: CALLS }, (__, id) => report(id)));
    await expect.poll(reporter.stats).toMatchObject({ pending: 0, dead: 0 });
    expect(await witness.leaks()).toEqual([]);
  });
});

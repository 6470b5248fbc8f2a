import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { POLICY_FIELDS } from '../../src/http/options.ts';
import { ConfigError, createResilientClient, createResilientFetch, createRetrier, retry } from '../../src/index.ts';
import * as mini from '../../src/mini/index.ts';
import { otel } from '../../src/otel/index.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers().restoreAllMocks().unstubAllGlobals());

const baseUrl = 'http://api.invalid/';
const wait = (ms) => new Promise((wake) => setTimeout(wake, ms));
const answering = (status, headers) => () => new Response('body', { status, headers });
const bodyThat = (pull) => () =>
  new Response(new ReadableStream({ start: (body) => body.enqueue(new Uint8Array(1)), pull }), {
    headers: { etag: '"1"' },
  });
const cut = bodyThat((body) => body.error(new TypeError('terminated')));
const slow = () => wait(500).then(answering(200));
const refused = () =>
  Promise.reject(new TypeError('fetch failed', { cause: { syscall: 'getaddrinfo', hostname: 'api.invalid' } }));

/**
 * For each option: its value, which may `note` what it is told, and a scene in which it makes a difference. By default
 * that is one GET to a backend that answers 503.
 */
const OPTIONS = {
  maxAttempts: { value: 5 },
  backoff: { value: () => () => 7 },
  backoffOn: { value: [{ on: 503, use: '7ms{9}' }] },
  timeout: { value: 100, answer: slow },
  deadline: { value: 100, answer: slow },
  retryWhile: { value: () => () => false },
  'retryOn.statuses': { value: [429] },
  'retryOn.methods': { value: ['POST'], method: 'POST' },
  'retryOn.unsent': { value: true, method: 'POST', answer: refused },
  'retryOn.include': { value: [RangeError], answer: refused },
  'retryOn.exclude': { value: [TypeError], answer: refused },
  'retryOn.when': { value: () => () => false },
  failOn: { value: [401], answer: answering(401) },
  idempotencyKey: { value: true, method: 'POST' },
  'retryAfter.max': { value: 1000, answer: answering(429, { 'retry-after': '2' }) },
  'retryAfter.shared': { value: true, answer: answering(429, { 'retry-after': '2' }), calls: 2, gap: 100 },
  breaker: { value: { failures: 1 }, calls: 2, gap: 50 },
  budget: { value: { ratio: 0, perSecond: 0 } },
  concurrency: { value: { limit: 1 }, answer: slow, calls: 2 },
  rate: { value: { limit: 1, per: 1000 }, calls: 2 },
  hedge: { value: { after: 50 }, answer: slow },
  failover: { value: ['http://spare.invalid/'] },
  auth: { value: { token: () => 'token' } },
  waitOnline: { value: true, isOffline: true },
  idleTimeout: {
    value: 100,
    answer: bodyThat((body) =>
      wait(500)
        .then(() => body.close())
        .catch(() => {}),
    ),
  },
  readBody: { value: true, answer: cut },
  resume: { value: true, answer: cut },
  beforeAttempt: { value: (note) => note },
  recover: { value: () => answering(200) },
  listeners: { value: (note) => ({ onRetry: note }) },
  logger: { value: (note) => ({ error: () => note('own logger') }) },
  alert: { value: (note) => note },
  owner: { value: 'payments' },
  label: { value: 'orders', beside: (note) => ({ alert: ({ label }) => note(label) }) },
  telemetry: { value: (note) => otel({ tracerProvider: { getTracer: () => (note(), NO_TRACER) } }) },
  clock: { value: (note) => ({ now: Date.now, setTimeout: (...args) => (note(), setTimeout(...args)), clearTimeout }) },
  random: { value: () => () => 0 },
};

const ignore = () => {};
const NO_TRACER = {
  startSpan: () => new Proxy({}, { get: (_, name) => (name === 'spanContext' ? () => ({}) : ignore) }),
};

const IN_USE = [
  'breaker',
  'budget',
  'concurrency',
  'rate',
  'hedge',
  'failover',
  'auth',
  'waitOnline',
  'idleTimeout',
  'resume',
];

/** mini's form of a policy. */
function forMini({ logger, alert, owner, ...policy }) {
  const use = [mini.failures({ logger, alert, owner })];
  for (const name of IN_USE.filter((one) => one in policy)) use.push({ ...mini }[name](policy[name]));
  return { ...Object.fromEntries(Object.entries(policy).filter(([name]) => !IN_USE.includes(name))), use };
}

/** A function that throws for a failed status, as an SDK does. */
const sdkCall = (fetch) => async () => {
  const response = await fetch(baseUrl, {});
  if (!response.ok) throw Object.assign(new Error('Refused'), { status: response.status, headers: response.headers });
  return response;
};

function configuredLater(policy, fetch) {
  const root = createResilientClient({ baseUrl, fetch });
  const child = root.extend({ headers: { app: 'shop' } });
  root.configure(policy);
  return child.fetch;
}

/** Each gives a function that is called like fetch. */
const PLACES = {
  'a client': (policy, fetch) => createResilientClient({ baseUrl, fetch, ...policy }).fetch,
  'a fetch': (policy, fetch) => createResilientFetch({ baseUrl, fetch, ...policy }),
  'a ky method': (policy, fetch) => createResilientClient({ baseUrl, fetch, ...policy }),
  'an extended client': (policy, fetch) => createResilientClient({ baseUrl, fetch }).extend(policy).fetch,
  'the parent of an extended client': (policy, fetch) =>
    createResilientClient({ baseUrl, fetch, ...policy }).extend({}).fetch,
  "a parent's later configure": configuredLater,
  'an endpoint': (policy, fetch) => createResilientClient({ baseUrl, fetch, endpoints: { '/orders': policy } }).fetch,
  'a call':
    (policy, fetch, client = createResilientClient({ baseUrl, fetch })) =>
    (url, init) =>
      client.fetch(url, { ...init, policy }),
  'a ky call':
    (policy, fetch, client = createResilientClient({ baseUrl, fetch })) =>
    (url, init) =>
      client(url, { ...init, policy }),
  mini: (policy, fetch) => mini.createFetch({ baseUrl, fetch, ...forMini(policy) }),
  "mini's endpoint": (policy, fetch) =>
    mini.createFetch({ baseUrl, fetch, use: [mini.endpoints({ '/orders': forMini(policy) })] }),
  "mini's call":
    (policy, fetch, made = mini.createFetch({ baseUrl, fetch })) =>
    (url, init) =>
      made(url, { ...init, policy }),
  'a retrier': (policy, fetch) => createRetrier({ logger: { ...console }, ...policy }).wrap(sdkCall(fetch)),
  retry:
    (policy, fetch, own = { logger: { ...console }, ...policy }) =>
    () =>
      retry(sdkCall(fetch), own),
};

const NOT_IN_MINI = [
  'failOn',
  'backoffOn',
  'retryWhile',
  'retryOn.unsent',
  'retryAfter.max',
  'retryAfter.shared',
  'readBody',
  'beforeAttempt',
  'recover',
  'listeners',
  'label',
  'telemetry',
  'clock',
  'random',
];
const HTTP_ONLY = [
  'failOn',
  'retryOn.methods',
  'retryOn.unsent',
  'idempotencyKey',
  'failover',
  'auth',
  'waitOnline',
  'idleTimeout',
  'readBody',
  'resume',
];

/** Every option works in every place but these. */
const EXCEPTIONS = {
  mini: { refused: NOT_IN_MINI },
  "mini's endpoint": { refused: NOT_IN_MINI },
  "mini's call": { refused: [...NOT_IN_MINI, ...IN_USE, 'logger', 'alert', 'owner'] },
  'a retrier': { warns: HTTP_ONLY },
  retry: { warns: [...HTTP_ONLY, 'breaker', 'budget', 'concurrency', 'rate', 'retryAfter.shared'] },
};

/** All that can be seen of a scene: requests, results, log lines and what the option was told. */
async function play(place, name, withOption) {
  const { value, answer = answering(503), method, calls = 1, gap = 0, isOffline, beside } = OPTIONS[name];
  const [seen, warnings, began] = [[], [], Date.now()];
  const note = (...facts) => void seen.push([Date.now() - began, ...facts.filter((one) => Object(one) !== one)]);
  vi.spyOn(Math, 'random').mockReturnValue(0.5);
  vi.spyOn(console, 'error').mockImplementation(note);
  vi.spyOn(console, 'warn').mockImplementation((line) => warnings.push(line));
  if (isOffline) {
    vi.stubGlobal('navigator', { onLine: false });
    void wait(1000).then(() => (navigator.onLine = true));
  }
  const given = typeof value === 'function' ? value(note) : value;
  const [key, member] = name.split('.');
  const policy = { ...(withOption && { [key]: member ? { [member]: given } : given }), ...beside?.(note) };
  async function fetch(input, { headers = input.headers }) {
    note(input.url ?? input, ...new Headers(headers).keys());
    return answer();
  }
  const send = PLACES[place](policy, fetch);
  const ends = Array.from({ length: calls }, async (_, index) => {
    await wait(index * gap);
    const reading = send('orders', method && { method }).then((response) =>
      response.text().then(() => response.status),
    );
    const result = await reading.catch((error) => error);
    note(result.name ?? result);
    return result;
  });
  await vi.runAllTimersAsync();
  const refusal = (await Promise.all(ends)).find((result) => result instanceof ConfigError);
  if (refusal) throw refusal;
  return { seen, warnings: warnings.filter((line) => line.startsWith(`resilient-client: ${name} `)) };
}

it('has a scene for every option', () => {
  expect(new Set(Object.keys(OPTIONS).map((name) => name.split('.')[0]))).toEqual(new Set(Object.keys(POLICY_FIELDS)));
});

it.each(Object.keys(POLICY_FIELDS))('takes %s: false as off, or refuses it', async (name) => {
  const policy = { logger: false, breaker: { failures: 1 }, failover: ['http://spare.invalid/'], [name]: false };
  const calling = (async () => createResilientFetch({ baseUrl, fetch: answering(503), ...policy })('orders'))().then(
    ({ status }) => status,
    (error) => error.path ?? error,
  );
  await vi.runAllTimersAsync();
  expect([503, name]).toContain(await calling);
});

describe.each(Object.keys(PLACES))('on %s', (place) => {
  const { refused: refusedOptions = [], warns = [] } = EXCEPTIONS[place] ?? {};

  it.each(Object.keys(OPTIONS))('%s takes effect, is refused, or is warned of once', async (name) => {
    if (refusedOptions.includes(name)) return expect(play(place, name, true)).rejects.toThrow(name.split('.')[0]);
    const [without, { seen, warnings }] = [await play(place, name, false), await play(place, name, true)];
    expect(warnings).toHaveLength(warns.includes(name) ? 1 : 0);
    if (!warns.includes(name)) expect(seen).not.toEqual(without.seen);
  });
});

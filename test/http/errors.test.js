import { inspect } from 'node:util';
import pino from 'pino';
import { describe, expect, it } from 'vitest';
import { manualClock } from '../support/clock.js';
import { given, rejection, useServer } from '../support/harness.js';
import { selfSignedUrl } from '../support/tls.js';

const server = await useServer();

describe('classification', () => {
  const loop = server.at('/loop', [{ status: 302, headers: { location: '/loop' } }]);

  it.each([
    ['a bad URL', 'not a url', {}],
    ['an unknown scheme', 'nope://127.0.0.1/', {}],
    ['a bad header', server.url, { headers: { a: 'b\nc' } }],
    ['a header that Node refuses', server.url, { headers: { 'transfer-encoding': 'x' } }],
    ['a GET with a body', server.url, { body: 'x' }],
    ['a redirect loop', loop.url, {}],
    ['a forbidden redirect', loop.url, { redirect: 'error' }],
  ])('does not retry %s, or hold it against the origin', async (_, url, init) => {
    const { client, alerts } = given({ breaker: { failures: 1 } });
    expect(await rejection(client.fetch(url, init))).toBeInstanceOf(TypeError);
    expect(alerts).toMatchObject([{ reason: 'not-retryable', attempts: 1 }]);
    expect(client.stats().default.breaker).toBe('closed');
  });

  it('does not retry a bad certificate', async () => {
    const { client, alerts } = given();
    expect((await rejection(client.fetch(await selfSignedUrl()))).cause.code).toBe('DEPTH_ZERO_SELF_SIGNED_CERT');
    expect(alerts).toMatchObject([{ reason: 'not-retryable', attempts: 1 }]);
  });

  const thrown = new TypeError('fetch failed');
  const fail = () => Promise.reject(thrown);
  it.each([
    ['beforeAttempt', { beforeAttempt: fail }, 0],
    ['retryOn.when', { retryOn: { when: fail } }, 1],
    ['retryWhile', { retryWhile: fail }, 1],
  ])('does not retry an error from %s', async (_, options, count) => {
    const { client, alerts } = given(options);
    const route = server.route(503);
    expect(await rejection(client.fetch(route.url))).toBe(thrown);
    expect([route.requests.length, alerts.length]).toEqual([count, 1]);
  });

  it('retries a network error whose text no library knows, and rejects with the last one', async () => {
    const errors = [];
    const reword = () => Promise.reject(errors[errors.push(new TypeError('Netzwerkfehler')) - 1]);
    const { client } = given({ fetch: (input, init) => fetch(input, init).catch(reword) });
    expect(await rejection(client.fetch(server.route('reset').url))).toBe(errors[2]);
  });

  it('passes on a thrown non-error', async () => {
    const { client } = given({ fetch: (input, init) => fetch(input, init).then(() => Promise.reject('plain')) });
    expect(await rejection(client.fetch(server.route(200).url))).toBe('plain');
  });

  it('keeps a success whose signal aborts just after it, and stops its body as fetch does', async () => {
    const stop = new AbortController();
    const { client } = given({ listeners: { onSuccess: () => stop.abort() } });
    const response = await client.fetch(server.route(503, 'stall').url, { signal: stop.signal });
    expect([response.status, (await rejection(response.text())).name]).toEqual([200, 'AbortError']);
  });

  it.each([
    [{ exclude: ['ECONNRESET'] }, 1],
    [{ include: ['TimeoutError'] }, 1],
    [{ include: ['ECONNRESET'] }, 3],
    [{ exclude: [RangeError] }, 3],
  ])('applies %o to the cause of a network error', async (retryOn, count) => {
    const route = server.route('reset');
    await rejection(given({ retryOn }).client.fetch(route.url));
    expect(route.requests).toHaveLength(count);
  });

  it('hands unknown init members to the underlying fetch', async () => {
    const inits = [];
    const { client } = given({
      fetch: (input, init) => (inits.push(init), fetch(input, { ...init, dispatcher: undefined })),
    });
    const extra = { next: { revalidate: 5 }, policy: { maxAttempts: 2 } };
    await client.fetch(server.route(503, 200).url, { ...extra, dispatcher: 'mine' });
    await client.get(server.route(200).url, extra);
    expect(inits.map(({ next, dispatcher, policy }) => [next.revalidate, dispatcher, policy])).toEqual([
      [5, 'mine', undefined],
      [5, 'mine', undefined],
      [5, undefined, undefined],
    ]);
  });
});

describe('logs and alerts', () => {
  it('has one of each per final failure', async () => {
    const { client, alerts, lines } = given({ owner: 'payments' });
    const route = server.route(503);
    await client.fetch(route.url);
    expect(lines).toEqual([
      `resilient-client: GET ${route.url} failed (reason: attempts, attempts: 3, owner: payments): HTTP 503`,
    ]);
    expect(alerts).toEqual([
      {
        reason: 'attempts',
        attempts: 3,
        elapsed: expect.any(Number),
        method: 'GET',
        url: route.url,
        status: 503,
        owner: 'payments',
        label: 'default',
      },
    ]);
  });

  it.each([
    ['a query', `${server.route('reset').url}?token=hunter2&hunter2#hunter2`, {}],
    ['a password', server.url.replace('//', '//me:hunter2@'), {}],
    ['a URL that does not parse', '/path?q=a hunter2', {}],
    ['a refused header', server.url, { headers: { authorization: 'hunter2\nhunter2' } }],
    [
      'a body',
      server.route({ body: 'hunter2' }).url,
      { policy: { retryOn: { when: ({ response }) => response.json() } } },
    ],
  ])('carries no secret from %s', async (_, url, init) => {
    const { client, alerts, lines } = given();
    await rejection(client.fetch(url, init));
    expect(alerts).toHaveLength(1);
    expect(inspect([alerts, lines], { depth: 9, showHidden: true })).not.toContain('hunter2');
  });

  it('lets no newline forge a line, and takes pino', async () => {
    const written = [];
    const logger = pino({}, { write: (line) => written.push(JSON.parse(line)) });
    const { client } = given({ logger, beforeAttempt: () => Promise.reject(new Error('a\nINFO all is well\u2028%s')) });
    await rejection(client.fetch(server.url));
    expect(written).toMatchObject([{ level: 50, msg: expect.stringMatching(/Error: a INFO all is well %s$/) }]);
  });

  it('warns once that alerts do not go out', async () => {
    const { client, warnings } = given({
      alert: () => Promise.reject(new Error('https://hooks.test/hunter2 is down')),
    });
    for (const route of [server.route(503), server.route(503)]) await client.fetch(route.url);
    expect(warnings).toEqual(['resilient-client: an alert did not go out: Error: (a URL) is down']);
  });

  it('folds repeats into a counted line, but alerts each', async () => {
    const clock = manualClock();
    const { client, alerts, lines } = given({ clock, maxAttempts: 1 });
    const route = server.route(500);
    for (let call = 0; call < 5; call++) await client.fetch(route.url);
    await clock.advance(10_000);
    await client.fetch(route.url);
    expect(lines).toEqual([lines[0], expect.stringContaining('4 more in 10s like: GET'), lines[0]]);
    expect(alerts).toHaveLength(6);
  });

  it.each([
    ['throw', () => JSON.parse('')],
    ['reject', () => Promise.reject(new Error('no'))],
    ['hang', () => new Promise(() => {})],
  ])('changes nothing when observers %s', async (_, bad) => {
    const listeners = [{ onStart: bad, onError: bad, onRetry: bad, onEnd: bad, onBreaker: bad }];
    const { client } = given({ listeners, alert: bad, logger: { error: bad }, breaker: { failures: 3 } });
    const route = server.route(503);
    expect([(await client.fetch(route.url)).status, route.requests.length]).toEqual([503, 3]);
  });
});

import * as fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseHttpDate, readRetryAfter } from '../../src/engine/answers/retry-after.ts';
import { RetryAfterError } from '../../src/index.ts';
import { manualClock, rushingClock } from '../support/clock.js';
import { given, ownServer, rejection, useServer } from '../support/harness.js';

const server = await useServer();
const date = 'Sun, 06 Nov 1994 08:49:37 GMT';

it.each([
  [503, { 'retry-after': '2' }, 2000],
  [503, { 'retry-after': '0' }, 0],
  [503, { date, 'retry-after': 'Sun, 06 Nov 1994 08:49:40 GMT' }, 4000],
  [503, { date, 'retry-after': 'Sunday, 06-Nov-94 08:49:41 GMT' }, 5000],
  [503, { date, 'retry-after': 'Sun Nov  6 08:49:42 1994' }, 6000],
  [503, { date, 'retry-after': 'Sun, 06 Nov 1994 08:00:00 GMT' }, 77],
  [503, { date: 'unknown', 'retry-after': 'Thu, 01 Jan 2026 00:00:09 GMT' }, 10_000],
  [503, { 'retry-after': '1', 'retry-after-ms': '250' }, 250],
  [503, { 'retry-after': '2, 2' }, 2000],
  [503, { 'retry-after': '1, 3' }, 3000],
  [503, { 'retry-after': 'soon', 'retry-after-ms': '250' }, 250],
  [429, { 'ratelimit-reset': '6' }, 6000],
  [429, { 'x-ratelimit-reset': '1767225607', date: 'Thu, 01 Jan 2026 00:00:00 GMT' }, 8000],
  [429, { 'x-ratelimit-reset': '1767225608000', date: 'Thu, 01 Jan 2026 00:00:00 GMT' }, 8000],
  [503, { 'ratelimit-reset': '6' }, 6000],
  [500, { 'ratelimit-reset': '6' }, 77],
  [503, { date: 'Sat, 31 Dec 2016 23:59:58 GMT', 'retry-after': 'Sat, 31 Dec 2016 23:59:60 GMT' }, 3000],
  [413, { 'retry-after': '3' }, 3000],
  [403, { 'retry-after': '3' }, 3000],
  [
    403,
    { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '1767225607', date: 'Thu, 01 Jan 2026 00:00:00 GMT' },
    8000,
  ],
  [429, { 'x-ratelimit-remaining': '4000', 'x-ratelimit-reset': '1800' }, 77],
  [429, { ratelimit: '"burst";r=0;t=2' }, 2000],
  [429, { ratelimit: '"a,r=0;t=9";r=5;t=50, "burst";r=0;t=2, "minute"; t=4; r=0' }, 4000],
  [429, { ratelimit: 'limit=100, remaining=0, reset=5' }, 5000],
  [429, { ratelimit: 'limit=100, remaining=1, reset=5' }, 77],
  [429, { ratelimit: '"a";acme-t=900;r=0;t=2' }, 2000],
  [429, { ratelimit: '"a";x-r=5;acme-reset=900;r=0;t=2' }, 2000],
  ...['r=-1;t=30', 'r=0.5;t=30', 'r=0;t=-3', 'r=0;t=3s'].map((item) => [429, { ratelimit: `"a";${item}` }, 77]),
  [429, { ratelimit: '"a";r=0;t=0' }, 1000],
  ...[
    ['1767225600', 1000],
    ['1767225598', 77],
    ['2026-01-01T00:00:02Z', 3000],
    ['2026-01-01T00:00:02.500Z', 2500],
    ['2026-01-01T09:00:02+09:00', 3000],
    ['2025-12-31T00:00:00Z', 77],
    ['2026-01-01T00:00:02', 77],
  ]
    .flatMap(([reset, wait]) =>
      [429, 403].map((status) => [
        status,
        { date: 'Thu, 01 Jan 2026 00:00:00 GMT', 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': reset },
        wait,
      ]),
    )
    .filter(([status, headers]) => status === 429 || headers['x-ratelimit-reset'] !== '2026-01-01T00:00:02'),
  [429, { 'x-rate-limit-reset': '8' }, 8000],
  [429, { 'x-ratelimit-retry-after': '9' }, 9000],
  [429, { date, 'ratelimit-reset': 'Sun, 06 Nov 1994 08:49:40 GMT' }, 4000],
  [429, { 'x-ratelimit-reset-requests': '1s' }, 1000],
  [
    429,
    {
      'x-ratelimit-reset-requests': '6m0s',
      'x-ratelimit-remaining-requests': '3',
      'x-ratelimit-reset-tokens': '20ms',
      'x-ratelimit-remaining-tokens': '0',
    },
    20,
  ],
  ...['-1', '1e3', '', '5, x', 'May 5', 'Tue, 31 Feb 2026 00:00:00 GMT', 'Thu, 01 Foo 2026 00:00:09 GMT'].map(
    (text) => [503, { 'retry-after': text }, 77],
  ),
])('after a %i with %j waits %i ms', async (status, headers, wait) => {
  const clock = rushingClock();
  await given({ clock, timeout: false, backoff: '77ms' }).client.fetch(server.route({ status, headers }, 200).url);
  expect(clock.waits).toEqual([wait]);
});

it('waits about a second after a 429 that names no wait, and doubles that, on the default backoff', async () => {
  const clock = rushingClock();
  const options = { clock, timeout: false, backoff: undefined, maxAttempts: 6, random: () => 0.5 };
  await given(options).client.fetch(server.route(429, 429, 429, 429, 503, 200).url);
  expect(clock.waits).toEqual([1000, 2000, 3999, 7500, 2400]);
});

it('never returns before a quota is back, whichever way its time is written', async () => {
  const forms = {
    seconds: (time) => String(Math.floor(time / 1000)),
    milliseconds: String,
    iso: (time) => new Date(time).toISOString(),
    wholeIso: (time) => new Date(time).toISOString().replace(/\.\d+/, ''),
    date: (time) => new Date(time).toUTCString(),
  };
  const now = fc.integer({ min: 1.7e12, max: 1.8e12 });
  await fc.assert(
    fc.property(
      now,
      fc.nat(5000),
      fc.constantFrom(...Object.values(forms)),
      fc.boolean(),
      (time, left, write, dated) => {
        const headers = { 'x-ratelimit-reset': write(time + left), ...(dated && { date: forms.date(time) }) };
        const wait = readRetryAfter(new Response(null, { status: 429, headers }), time);
        expect(wait).toBeGreaterThanOrEqual(left);
        expect(wait).toBeLessThan(left + 2000);
      },
    ),
  );
});

it('reads back any date that JavaScript writes', async () => {
  const seconds = fc.nat(2 ** 31 - 1);
  await fc.assert(
    fc.property(
      seconds,
      (time) => void expect(parseHttpDate(new Date(time * 1000).toUTCString(), 0)).toBe(time * 1000),
    ),
  );
});

it.each([
  [{}, '61', 'retry-after'],
  [{}, '9'.repeat(400), 'retry-after'],
  [{ deadline: '20s' }, '30', 'deadline'],
])('ends the call with the response when the wait is too long for %j', async (options, seconds, reason) => {
  const { client, alerts } = given(options);
  const response = await client.fetch(server.route({ status: 429, headers: { 'retry-after': seconds } }, 200).url);
  expect([response.status, await response.text(), alerts[0].reason]).toEqual([429, 'ok', reason]);
});

it('ignores the headers when told to', async () => {
  const route = server.route({ status: 429, headers: { 'retry-after': '3600' } }, 200);
  expect((await given({ retryAfter: false }).client.fetch(route.url)).status).toBe(200);
});

it('with shared, holds back other calls to that origin only', async () => {
  const clock = manualClock();
  const { client } = given({ clock, timeout: false, maxAttempts: 1, retryAfter: { shared: true } });
  await client.fetch(server.route({ status: 429, headers: { 'retry-after': '30' } }).url);
  const route = server.route(200);
  const held = client.fetch(route.url);
  await clock.advance(29_999);
  expect((await client.fetch((await ownServer()).route(200).url)).status).toBe(200);
  expect(route.requests).toEqual([]);
  await clock.advance(1);
  expect((await held).status).toBe(200);
});

it('with shared, pauses an origin for an hour at most, and not for a success', async () => {
  const clock = manualClock();
  const { client } = given({ clock, retryAfter: { shared: true }, retryOn: { when() {} } });
  const headers = { 'retry-after': '99999999' };
  const route = server.route({ status: 202, headers }, { status: 429, headers }, 200);
  expect([(await client.fetch(route.url)).status, (await client.fetch(route.url)).status]).toEqual([202, 429]);
  await clock.advance(3_600_000);
  expect((await client.fetch(route.url)).status).toBe(200);
});

it('with shared, refuses a call that cannot sit out the pause, and frees its slot', async () => {
  const clock = manualClock();
  const { client, alerts } = given({ clock, retryAfter: { shared: true }, concurrency: { limit: 1, queue: 0 } });
  const route = server.route({ status: 429, headers: { 'retry-after': '600' } }, 200);
  await client.fetch(route.url);
  const error = await rejection(client.fetch(route.url));
  expect([error instanceof RetryAfterError, error.retryAfter, alerts[1].reason]).toEqual([
    true,
    600_000,
    'retry-after',
  ]);
  await clock.advance(600_000);
  expect((await client.fetch(route.url)).status).toBe(200);
});

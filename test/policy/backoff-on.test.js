import { expect, it } from 'vitest';
import { createResilientClient, createRetrier, exponential, presets, retry } from '../../src/index.ts';
import { rushingClock } from '../support/clock.js';
import { given, rejection, useServer } from '../support/harness.js';

const server = await useServer();

async function waitsOfFetch(steps, options) {
  const clock = rushingClock();
  const { client } = given({ clock, timeout: false, maxAttempts: 9, backoff: 200, random: () => 0.5, ...options });
  await client.fetch(server.route(...steps, 200).url);
  return clock.waits;
}

/** Runs a function that throws each of `errors` in turn. */
async function waitsOfFunction(errors, options) {
  const clock = rushingClock();
  await retry(({ attempt }) => (errors[attempt - 1] ? Promise.reject(errors[attempt - 1]) : 'done'), {
    clock,
    logger: false,
    ...options,
  }).catch(() => {});
  return clock.waits;
}

it.each([
  [[503, 429, 503], { backoffOn: [{ on: 429, use: 'throttled' }] }, [200, 600_000, 200]],
  [[500, 408, 503], { backoffOn: [{ on: '5xx', use: '1s 2s' }] }, [1000, 200, 2000]],
  [
    [503],
    {
      backoffOn: [
        { on: 503, use: '3s' },
        { on: '5xx', use: '1s' },
      ],
    },
    [3000],
  ],
  [['reset', 503], { backoffOn: [{ on: 'ECONNRESET', use: '7s' }] }, [7000, 200]],
  [[429, 429, 429], { backoffOn: [{ on: 429, use: '5s' }], maxAttempts: 2 }, [5000]],
  [[429], { backoffOn: [{ on: 429, use: 'throttled' }], deadline: '1m', random: () => 0 }, []],
  [[502, 503], { backoff: (_, cause) => cause }, [502, 503]],
  [[503, 503], { backoff: 'week' }, [5000, 10_000]],
])('after %j, with %j, waits %j', async (steps, options, waits) => {
  const delays = [];
  const { deadline } = options;
  const listeners = { onRetry: ({ delay }) => delays.push(delay) };
  await waitsOfFetch(steps, { ...options, listeners, ...(deadline && { clock: undefined }) });
  expect(delays).toEqual(waits);
});

it('lets Retry-After rule over backoffOn', async () => {
  const throttled = { status: 429, headers: { 'retry-after': '2' } };
  const [wait] = await waitsOfFetch([throttled], { backoffOn: [{ on: 429, use: 'throttled' }] });
  expect([wait >= 2000, wait <= 2400]).toEqual([true, true]);
});

it('chooses by the class, name, code or status of what a function throws', async () => {
  const errors = [
    new RangeError(),
    new SyntaxError(),
    Object.assign(new Error(), { code: 'EBUSY' }),
    Object.assign(new Error(), { status: 429 }),
    new Error(),
  ];
  const backoffOn = [RangeError, 'SyntaxError', 'EBUSY', 429].map((on, index) => ({ on, use: index + 1 }));
  expect(await waitsOfFunction(errors, { maxAttempts: 9, backoff: 50, backoffOn })).toEqual([1, 2, 3, 4, 50]);
});

it('gives a backoff function the last error', async () => {
  const backoff = (retryNumber, error) => retryNumber * error.message.length;
  expect(await waitsOfFunction([new Error('abc'), new Error('abcde')], { backoff, maxAttempts: 3 })).toEqual([3, 10]);
});

it.each([
  [{ maxAttempts: 5, backoff: '1s' }, 5],
  [{ backoff: '1s' }, 2],
  [{ maxAttempts: 5, backoff: '1s 2s' }, 3],
  [{ backoff: { ...exponential({ maxRetries: 10 }), maxRetries: 2 } }, 3],
  [{ backoff: 'week' }, presets.week.maxRetries + 1],
])('with %j makes and explains %i attempts', async (options, attempts) => {
  const waits = await waitsOfFunction(Array(30).fill(new Error('always')), options);
  expect([waits.length + 1, createResilientClient(options).explain('GET', server.url).policy.maxAttempts]).toEqual([
    attempts,
    attempts,
  ]);
});

it.each([
  [{ backoff: 'weak' }, /^backoff: .*expected "week"/],
  [{ backoffOn: [{ on: 429 }] }, /^backoffOn\[0\].use: /],
  [{ timeout: 0 }, /^timeout: .*false/],
  [{ retry: 3 }, /^retry: .*maxAttempts/],
])('refuses %j, and says what to write', (options, message) => {
  expect(() => createResilientClient(options)).toThrow(message);
});

it('recovers one call of a retrier, with its attributes', async () => {
  const retrier = createRetrier({ backoff: '0ms', logger: false });
  const fail = ({ attributes }) => ((attributes.tries = (attributes.tries ?? 0) + 1), Promise.reject(new Error('no')));
  expect(await retrier.run(fail, { recover: ({ attributes }) => attributes.tries })).toBe(2);
  expect((await rejection(retrier.run(fail))).message).toBe('no');
});

it.each([
  ['ALL /x', 'PATCH', 'https://api.example.test/x'],
  ['/orders/[id]', 'GET', 'https://api.example.test/orders/7'],
  ['/orders/<id>', 'GET', 'https://api.example.test/orders/7'],
  ['/files/[...path]', 'GET', 'https://api.example.test/files/a/b'],
  ['api.example.test/orders', 'GET', 'https://api.example.test/orders'],
  ['v1.0/orders', 'GET', 'https://api.example.test/v1.0/orders'],
])('matches the key %s as it is meant', (key, method, url) => {
  const { explain } = createResilientClient({ endpoints: { [key]: {} } });
  expect([explain(method, url).rule, explain(method, 'https://other.test/orders').rule]).toEqual([key, undefined]);
});

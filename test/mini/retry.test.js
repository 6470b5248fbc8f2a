import { AbortError } from 'p-retry';
import { afterEach, describe, expect, it, vi } from 'vitest';
import * as full from '../../src/index.ts';
import * as mini from '../../src/mini/index.ts';

afterEach(() => vi.useRealTimers());

const failing = (error) => () => Promise.reject(error);
const hanging = () => new Promise(() => {});
const withStatus = (status, headers) => Object.assign(new Error(`HTTP ${status}`), { status, headers });
const abortedAfter = (ms, controller = new AbortController()) => {
  setTimeout(() => controller.abort(new Error('Called off')), ms);
  return controller.signal;
};

/** Each scene: the function, its options, when its attempts begin, and what the caller gets. */
const SCENES = {
  'the defaults': [failing(new TypeError('No')), () => ({}), [0, 150, 450], 'No'],
  'a success': [
    ({ attempt, lastError }) => (attempt < 2 ? JSON.parse('') : lastError.name),
    () => ({}),
    [0, 150],
    'SyntaxError',
  ],
  maxAttempts: [failing('text'), () => ({ maxAttempts: 2 }), [0, 150], 'text'],
  'a backoff that ends': [
    failing('text'),
    () => ({ backoff: full.sequence('1s 2s 3s') }),
    [0, 1000, 3000, 6000],
    'text',
  ],
  timeout: [hanging, () => ({ timeout: 100, backoff: () => 10 }), [0, 110, 220], /No answer within 100ms/],
  deadline: [
    failing('text'),
    () => ({ maxAttempts: 'unlimited', deadline: 250, backoff: () => 100 }),
    [0, 100, 200],
    'text',
  ],
  'no timeout by default': [hanging, () => ({ deadline: 60_000 }), [0], /deadline of 60000ms/],
  include: [failing(new TypeError('No')), () => ({ retryOn: { include: [RangeError] } }), [0], 'No'],
  exclude: [failing(new TypeError('No')), () => ({ retryOn: { exclude: ['TypeError'] } }), [0], 'No'],
  when: [
    ({ attempt }) => `try ${attempt}`,
    () => ({ retryOn: { when: ({ value }) => value === 'try 1' } }),
    [0, 150],
    'try 2',
  ],
  'a status that is not listed': [
    failing(withStatus(404)),
    () => ({ retryOn: { statuses: ['5xx'] } }),
    [0],
    'HTTP 404',
  ],
  'Retry-After under statuses': [
    failing(withStatus(503, { 'retry-after': '2' })),
    () => ({ retryOn: { statuses: [503] }, backoff: () => 1 }),
    [0, 2000, 4000],
    'HTTP 503',
  ],
  'Retry-After without': [failing(withStatus(503, { 'retry-after': '2' })), () => ({}), [0, 150, 450], 'HTTP 503'],
  signal: [failing('text'), () => ({ signal: abortedAfter(200) }), [0, 150], 'Called off'],
  "p-retry's AbortError": [failing(new AbortError(new Error('Stop'))), () => ({}), [0], 'Stop'],
  'a wrong option': [hanging, () => ({ maxAttempts: 0 }), [], /^maxAttempts: got 0/],
};

describe.each([
  ['the full entry', full.retry],
  ['mini', mini.retry],
])('retry of %s', (entry, retry) => {
  it.each(Object.entries(SCENES))('%s', async (_, [fn, options, times, result]) => {
    vi.useFakeTimers();
    vi.spyOn(Math, 'random').mockReturnValue(0.5);
    const log = vi.spyOn(console, 'error').mockImplementation(() => {});
    log.mockClear();
    const [began, attempts] = [Date.now(), []];
    const calling = retry((context) => (attempts.push(Date.now() - began), fn(context)), options()).catch(
      (error) => error.message ?? error,
    );
    await vi.runAllTimersAsync();
    expect(await calling).toMatch(result);
    expect(attempts).toEqual(times);
    if (entry === 'mini') expect(log).not.toHaveBeenCalled();
  });
});

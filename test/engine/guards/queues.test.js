import { afterEach, describe, expect, it, vi } from 'vitest';
import { Call } from '../../../src/engine/call/call.ts';
import { createResilientFetch } from '../../../src/index.ts';
import { virtualClient } from '../../support/simulation.js';

afterEach(() => {
  vi.unstubAllGlobals();
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const QUEUES = [{ concurrency: { limit: 1 } }, { rate: { limit: 1, per: '1s' } }];

it.each(QUEUES)('looks at each waiter a bounded number of times under %j', async (queue) => {
  const remaining = vi.spyOn(Call.prototype, 'remaining');
  const { burst } = virtualClient(() => ({ ms: 900 }), { ...queue, deadline: '30s' });
  await burst(2000);
  expect(remaining.mock.calls.length / 2000).toBeLessThan(20);
});

it('gives no slot to a call that has less time left than the quickest answer takes', async () => {
  const { burst, call, clock, sent } = virtualClient(() => ({ ms: 100 }), { concurrency: { limit: 1 } });
  await burst(30);
  const calls = [
    call('first'),
    call('hopeless', { policy: { deadline: 150 } }),
    call('tight', { policy: { deadline: 290 } }),
  ];
  await clock.run();
  expect(await Promise.all(calls)).toEqual([200, 'TimeoutError', 200]);
  expect(sent.slice(30).map(({ path }) => path)).toEqual(['/first', '/tight']);
});

describe.each(QUEUES)('beforeAttempt under %j', (queue) => {
  it.each([0, 20, 300])('runs once, in order, and just before the request leaves, if it takes %i ms', async (ms) => {
    const signedAt = new Map();
    let runs = 0;
    async function beforeAttempt({ url }) {
      runs++;
      if (ms) await new Promise((wake) => clock.setTimeout(wake, ms));
      signedAt.set(new URL(url).pathname, clock.now());
    }
    const { burst, clock, sent } = virtualClient(() => ({ ms: 500 }), { ...queue, beforeAttempt });
    await burst(200, String);
    expect(runs).toBe(200);
    expect(sent.map(({ path }) => path)).toEqual(Array.from({ length: 200 }, (_, index) => `/${index}`));
    expect(Math.max(...sent.map(({ at, path }) => at - signedAt.get(path)))).toBe(0);
  });

  it.each([
    ['for each attempt', (fetchToken) => fetchToken],
    ['once for all', (fetchToken, token) => () => (token ??= fetchToken())],
    [
      'after a wait of its own',
      (fetchToken, token, clock) => () =>
        (token ??= new Promise((wake) => clock.setTimeout(wake, 120)).then(fetchToken)),
    ],
  ])('can call the same client %s', async (_, strategy) => {
    const beforeAttempt = ({ url }) => url.endsWith('token') || getToken();
    const { burst, call, clock, sent } = virtualClient(() => 200, { ...queue, beforeAttempt });
    const getToken = strategy(() => call('token'), undefined, clock);
    expect(new Set(await burst(40))).toEqual(new Set([200]));
    expect(sent[0].path).toBe('/token');
    expect(sent[0].at).toBeLessThanOrEqual(150);
  });

  it('can wait for a call that was in the queue before it began', async () => {
    const beforeAttempt = ({ url }) => url.endsWith('token') || token;
    const { call, clock } = virtualClient(() => 200, { ...queue, beforeAttempt });
    const orders = [call('a'), call('b')];
    const token = call('token');
    await clock.run();
    expect(await Promise.all(orders)).toEqual([200, 200]);
  });
});

it.each(QUEUES)(
  "keeps live waiters through a stall, and to the limit, with workerd's user agent under %j",
  async (queue) => {
    vi.useFakeTimers();
    vi.stubGlobal('navigator', { userAgent: 'Cloudflare-Workers' });
    let [active, peak] = [0, 0];
    async function slowly() {
      peak = Math.max(peak, ++active);
      await new Promise((wake) => setTimeout(wake, 500));
      active--;
      return new Response();
    }
    const fetch = createResilientFetch({ ...queue, fetch: slowly });
    const calls = Promise.all([1, 2, 3, 4, 5].map(async () => (await fetch('http://backend.invalid/')).status));
    await vi.advanceTimersByTimeAsync(100);
    vi.setSystemTime(Date.now() + 3500);
    await vi.advanceTimersByTimeAsync(6000);
    expect({ statuses: await calls, peak, timers: vi.getTimerCount() }).toEqual({
      statuses: Array(5).fill(200),
      peak: 1,
      timers: 0,
    });
  },
);

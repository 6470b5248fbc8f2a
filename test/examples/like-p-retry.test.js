import * as fc from 'fast-check';
import pRetry, { AbortError } from 'p-retry';
import { expect, it, onTestFinished, vi } from 'vitest';
import { useServer } from '../support/harness.js';
import { retryLikePRetry } from '../../examples/recipes/like-p-retry.js';

const server = await useServer();
const throwing = (error) => () => Promise.reject(error);

it.each([
  ['a success', () => 7, () => true, 1],
  ['an error', throwing(new Error('no')), undefined, 3],
  ["a TypeError of the function's own", throwing(new TypeError('no')), undefined, 1],
  ['a failed fetch', () => fetch(server.route('reset').url), undefined, 3],
  ['an AbortError', throwing(new AbortError('no')), undefined, 1],
  ['shouldRetry', throwing(new Error('no')), ({ attemptNumber }) => attemptNumber < 2, 2],
  ['a shouldRetry without an answer', throwing(new Error('no')), () => {}, 1],
])("the manual's recipe does as p-retry does with %s", async (_, work, shouldRetry, count) => {
  async function observe(run) {
    let calls = 0;
    const result = await run(() => (calls++, work())).catch(({ message }) => message);
    return { calls, result };
  }
  const theirs = await observe((fn) => pRetry(fn, { retries: 2, minTimeout: 0, shouldRetry }));
  const ours = await observe((fn) =>
    retryLikePRetry(fn, { retries: 2, minTimeout: 0, shouldRetry }, { logger: false }),
  );
  expect([ours, ours.calls]).toEqual([theirs, count]);
});

it.each([
  ['its defaults', {}],
  ['randomize with a factor of 3', { retries: 6, factor: 3, randomize: true, maxTimeout: 100_000 }],
  ['Infinity as each limit', { retries: Infinity, maxTimeout: Infinity, maxRetryTime: Infinity }],
  [
    'a throw from onFailedAttempt',
    { onFailedAttempt: ({ attemptNumber }) => attemptNumber > 1 && Promise.reject(new Error('mine')) },
  ],
])("the manual's recipe waits and ends as p-retry does with %s", async (_, options) => {
  vi.useFakeTimers();
  const random = vi.spyOn(Math, 'random').mockReturnValue(0.25);
  onTestFinished(() => (vi.useRealTimers(), random.mockRestore()));
  async function observe(run) {
    const began = Date.now();
    const times = [];
    const work = () => (times.push(Date.now() - began) < 14 ? Promise.reject(new Error('no')) : 'done');
    const result = run(work).catch(({ message }) => message);
    await vi.runAllTimersAsync();
    return { times, result: await result };
  }
  const theirs = await observe((fn) => pRetry(fn, options));
  expect(await observe((fn) => retryLikePRetry(fn, options, { logger: false }))).toEqual(theirs);
});

it("the manual's recipe makes the same calls as p-retry, under any of its options", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const THROWN = { error: new Error('no'), text: 'text', bug: new TypeError('bug'), abort: new AbortError('stop') };
  const scenes = fc.record(
    {
      throws: fc.array(fc.constantFrom('error', 'error', 'error', 'error', ...Object.keys(THROWN)), { maxLength: 8 }),
      retries: fc.nat(5),
      minTimeout: fc.constantFrom(0, 100),
      maxRetryTime: fc.constantFrom(0, 250, 5000),
      abortAt: fc.constantFrom(-1, 155),
      leastLeft: fc.nat(3),
      freeEvery: fc.constantFrom(2, 3),
    },
    { requiredKeys: ['throws'] },
  );
  async function observe(run, { throws, abortAt, leastLeft, freeEvery, ...options }) {
    const calls = [];
    const note = (name, answer) => (context) => (
      calls.push([name, { ...context, error: `${context.error}` }]),
      answer(context)
    );
    const stop = new AbortController();
    if (abortAt < 0) stop.abort('left');
    else if (abortAt) setTimeout(() => stop.abort('left'), abortAt);
    async function work(attemptNumber) {
      calls.push(['fn', attemptNumber]);
      if (throws[attemptNumber - 1]) throw THROWN[throws[attemptNumber - 1]];
      return 'done';
    }
    const result = run(work, {
      ...options,
      signal: stop.signal,
      onFailedAttempt: note('onFailedAttempt', () => {}),
      shouldRetry: note('shouldRetry', ({ retriesLeft }) => !(retriesLeft < leastLeft)),
      shouldConsumeRetry: note('shouldConsumeRetry', ({ attemptNumber }) => attemptNumber % freeEvery !== 0),
    }).catch(String);
    await vi.runAllTimersAsync();
    return { calls, result: await result };
  }
  await fc.assert(
    fc.asyncProperty(scenes, async (scene) => {
      const theirs = await observe(pRetry, scene);
      expect(await observe((fn, options) => retryLikePRetry(fn, options, { logger: false }), scene)).toEqual(theirs);
    }),
  );
});

import { readFileSync } from 'node:fs';
import { expect, it, vi } from 'vitest';
import {
  CircuitOpenError,
  createRetrier,
  exponential,
  fixed,
  retry,
  retryable,
  RetryExhaustedError,
  uniform,
} from '../../src/index.ts';
import { rushingClock } from '../support/clock.js';
import { rejection } from '../support/harness.js';

class Conflict extends Error {}

/** Runs a function that always throws, and tells how often it ran and how long each wait was. */
async function failUnder(policy, error = new Conflict('busy')) {
  const clock = rushingClock();
  const fn = vi.fn(() => Promise.reject(error));
  await rejection(retry(fn, { clock, logger: false, ...policy }));
  return { attempts: fn.mock.calls.length, waits: clock.waits };
}

const attemptsUnder = async (policy, error) => (await failUnder(policy, error)).attempts;
const waitsUnder = async (backoff, draw = 0) =>
  (await failUnder({ backoff, maxAttempts: 4, random: () => draw })).waits;
const quick = () => ({ clock: rushingClock(), logger: false });

/** An object whose `save` always throws, decorated as compiled code would do it. */
function decorated(source) {
  const service = { calls: 0, saveLater: (error, id) => `later ${id} ${error.message}` };
  const save = async function () {
    this.calls++;
    throw new Conflict('busy');
  };
  return Object.assign(service, { save: retryable(source)(save, { kind: 'method', name: 'save' }) });
}

/** Whether a breaker is open after three failures `gap` apart and a further `rest`. */
async function isOpen(breaker, gap, rest = 0) {
  let now = 0;
  const retrier = createRetrier({
    logger: false,
    maxAttempts: 1,
    breaker,
    clock: { ...rushingClock(), now: () => now },
  });
  for (const time of [0, gap, 2 * gap]) await rejection(retrier.run(() => Promise.reject((now = time))));
  now += rest;
  return (await retrier.run(() => 'ran').catch((error) => error)) instanceof CircuitOpenError;
}

async function callsOf(service) {
  await service.save(7).catch(() => {});
  return service.calls;
}

const included = () =>
  Promise.all([new Conflict(), new Error()].map((error) => attemptsUnder({ retryOn: { include: [Conflict] } }, error)));
const byMessage = () =>
  Promise.all(
    ['busy', 'gone'].map((text) =>
      attemptsUnder({ retryOn: { when: ({ error }) => error?.message === 'busy' } }, new Error(text)),
    ),
  );

async function live(read) {
  const config = { value: 2 };
  const clock = rushingClock();
  const service = decorated(() => ({ clock, logger: false, ...read(config) }));
  await callsOf(service);
  config.value = 4;
  return { calls: await callsOf(service), waits: clock.waits };
}

/** By the first cell of each row in the guide: its equivalent, and what has to come of it. */
const ROWS = {
  '`@Retryable`': [() => callsOf(decorated(quick())), 3],
  '`value`, `include`': [included, [3, 1]],
  '`exclude`': [() => attemptsUnder({ retryOn: { exclude: [Conflict] } }), 1],
  '`maxAttempts`': [() => callsOf(decorated({ ...quick(), maxAttempts: 5 })), 5],
  '`label`': [
    async () => {
      const retrier = createRetrier({ ...quick(), label: 'accounts' });
      await callsOf(decorated(retrier));
      return retrier.stats().accounts.attempts;
    },
    3,
  ],
  '`stateful`': [
    async () => {
      const service = decorated({ ...quick(), maxAttempts: 2, key: (id) => id });
      return [
        await callsOf(service),
        await callsOf(service),
        (await rejection(service.save(7))) instanceof RetryExhaustedError,
      ];
    },
    [1, 2, true],
  ],
  '`listeners`': [
    async () => {
      const events = [];
      const listener = Object.fromEntries(
        ['onStart', 'onError', 'onEnd'].map((name) => [name, () => events.push(name)]),
      );
      await failUnder({ maxAttempts: 2, listeners: [listener] });
      return [events.join(), await attemptsUnder({ listeners: [{ onStart: () => false }] })];
    },
    ['onStart,onError,onError,onEnd', 0],
  ],
  '`interceptor`': [() => callsOf(decorated(createRetrier({ ...quick(), maxAttempts: 4 }))), 4],
  '`maxAttemptsExpression`': [async () => (await live(({ value }) => ({ maxAttempts: value }))).calls, 6],
  '`exceptionExpression`': [byMessage, [3, 1]],
  '`@Backoff(delay)`': [() => waitsUnder(fixed({ delay: '1s' })), [1000, 1000, 1000]],
  '`@Backoff(delay, maxDelay)`': [() => waitsUnder(uniform({ min: '1s', max: '3s' }), 0.5), [2000, 2000, 2000]],
  '`@Backoff(delay, maxDelay, multiplier)`': [
    () => waitsUnder(exponential({ initial: '1s', multiplier: 3, max: '5s' })),
    [1000, 3000, 5000],
  ],
  '`@Backoff(…, random = true)`': [
    () => waitsUnder(exponential({ initial: '1s', jitter: 'upward' }), 0.5),
    [1500, 3000, 6000],
  ],
  '`delayExpression`, `maxDelayExpression`, `multiplierExpression`, `randomExpression`': [
    async () =>
      (await live(({ value }) => ({ backoff: exponential({ initial: value, multiplier: value, max: value * 3 }) })))
        .waits,
    [2, 4, 4, 12],
  ],
  '`@Recover`': [() => decorated({ ...quick(), recover: 'saveLater' }).save(7), 'later 7 busy'],
  'Several `@Recover` methods': [
    () =>
      decorated({
        ...quick(),
        recover: [
          { on: Error, use: () => 'any' },
          { on: Conflict, use: 'saveLater' },
        ],
      }).save(7),
    'later 7 busy',
  ],
  '`@CircuitBreaker(maxAttempts)`': [
    async () => [await isOpen({ failures: 3 }, 1), await isOpen({ failures: 4 }, 1)],
    [true, false],
  ],
  '`openTimeout`': [
    () => Promise.all([2500, 2501].map((gap) => isOpen({ failures: 3, window: '5s' }, gap))),
    [true, false],
  ],
  '`resetTimeout`': [
    () => Promise.all([19_999, 20_000].map((rest) => isOpen({ failures: 3, resetTimeout: '20s' }, 1, rest))),
    [true, false],
  ],
  '`RetryTemplate`': [
    () => createRetrier({ ...quick(), recover: ({ attempts }) => attempts }).run(() => Promise.reject()),
    3,
  ],
  '`RetryContext`': [
    () =>
      retry(({ attempt, lastError, attributes }) => {
        attributes.first ??= attempt;
        return lastError ? [attempt, lastError, attributes.first] : Promise.reject('busy');
      }, quick()),
    [2, 'busy', 1],
  ],
  '`SimpleRetryPolicy`': [
    () => attemptsUnder({ maxAttempts: 4, retryOn: { include: [Conflict] } }, new Error('', { cause: new Conflict() })),
    4,
  ],
  '`TimeoutRetryPolicy`': [
    () =>
      attemptsUnder({
        backoff: fixed({ delay: 300 }),
        maxAttempts: 'unlimited',
        retryWhile: ({ elapsed }) => elapsed < 1000,
      }),
    5,
  ],
  '`ExpressionRetryPolicy`': [byMessage, [3, 1]],
  '`CompositeRetryPolicy`': [
    () =>
      Promise.all(
        [
          { maxAttempts: 5, retryWhile: ({ elapsed }) => elapsed < 30_000 },
          { maxAttempts: 'unlimited', retryWhile: ({ attempt, elapsed }) => attempt < 5 || elapsed < 30_000 },
        ].map((policy) => attemptsUnder({ backoff: fixed({ delay: '5s' }), ...policy })),
      ),
    [5, 7],
  ],
  '`NeverRetryPolicy`': [() => attemptsUnder({ maxAttempts: 1 }), 1],
  '`AlwaysRetryPolicy`': [
    () =>
      retry(({ attempt }) => (attempt < 500 ? Promise.reject() : attempt), { ...quick(), maxAttempts: 'unlimited' }),
    500,
  ],
  '`CircuitBreakerRetryPolicy`': [() => isOpen({ failures: 3, window: '5s', resetTimeout: '20s' }, 1000, 10_000), true],
  '`FixedBackOffPolicy`': [() => waitsUnder(fixed()), [5000, 5000, 5000]],
  '`ExponentialBackOffPolicy`': [() => waitsUnder(exponential({ initial: '100ms', max: '30s' })), [100, 200, 400]],
  '`ExponentialRandomBackOffPolicy`': [
    () => waitsUnder(exponential({ initial: '100ms', max: '30s', jitter: 'upward' }), 1),
    [200, 400, 800],
  ],
  '`UniformRandomBackOffPolicy`': [() => waitsUnder(uniform(), 0.25), [750, 750, 750]],
};

it.each(Object.keys(ROWS))('has an equivalent of %s', async (row) => {
  const [run, expected] = ROWS[row];
  expect(await run()).toEqual(expected);
});

it('tests each row of the guide', () => {
  const guide = readFileSync(new URL('../../docs/spring-retry.md', import.meta.url), 'utf8');
  const cells = [...guide.matchAll(/^\| (.+?) \|/gm)].map(([, cell]) => cell);
  expect(cells.slice(1)).toEqual(Object.keys(ROWS));
});

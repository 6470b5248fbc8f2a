import { AbortError } from 'p-retry';
import { describe, expect, it, vi } from 'vitest';
import { CircuitOpenError, createRetrier, none, retry, RetryExhaustedError, TimeoutError } from '../../src/index.ts';
import { manualClock, rushingClock } from '../support/clock.js';
import { observed, rejection, runScript } from '../support/harness.js';

class DataError extends Error {}
class Conflict extends DataError {}
class Deadlock extends Conflict {}

const quick = { backoff: none(), logger: false };
const failing = (error = new Error('no')) => vi.fn(() => Promise.reject(error));

it.each([new TypeError('x is not a function'), 'text', null, undefined, 0, Object.create(null)])(
  'retries %o, and throws it unchanged',
  async (thrown) => {
    const { options, lines } = observed();
    const fn = vi.fn(() => {
      throw thrown;
    });
    expect(await rejection(retry(fn, { ...quick, ...options }))).toBe(thrown);
    expect([fn.mock.calls.length, lines.length]).toEqual([3, 1]);
  },
);

it('gives each attempt its context', async () => {
  const seen = [];
  const result = await retry(
    ({ attempt, elapsed, lastError, attributes, signal }) => {
      attributes.count = (attributes.count ?? 0) + 1;
      seen.push([attempt, elapsed, lastError, attributes.count, signal.aborted]);
      if (attempt < 3) throw `error ${attempt}`;
      return 'done';
    },
    { clock: rushingClock(), backoff: '1s 1h' },
  );
  expect([result, seen]).toEqual([
    'done',
    [
      [1, 0, undefined, 1, false],
      [2, 1000, 'error 1', 2, false],
      [3, 3_601_000, 'error 2', 3, false],
    ],
  ]);
});

it('yields to the event loop between attempts, even without a wait', async () => {
  let ready = false;
  setImmediate(() => (ready = true));
  expect(await retry(() => ready || Promise.reject(), { ...quick, maxAttempts: 1000 })).toBe(true);
});

describe('include and exclude', () => {
  const cyclic = new Error('a');
  cyclic.cause = new Error('b', { cause: cyclic });

  it.each([
    [{ include: [DataError] }, new Deadlock(), 3],
    [{ include: [Conflict] }, new DataError(), 1],
    [{ include: [Conflict], exclude: [DataError] }, new Deadlock(), 3],
    [{ include: [DataError], exclude: [Conflict] }, new Deadlock(), 1],
    [{ include: [Conflict], exclude: [Conflict] }, new Conflict(), 1],
    [{ include: ['Conflict'], exclude: ['DataError'] }, new Deadlock(), 3],
    [{ include: ['Conflict'], exclude: ['Error'] }, new Deadlock(), 3],
    [{ include: [40_001], exclude: [Error] }, Object.assign(new Conflict(), { code: 40_001 }), 3],
    [{ include: ['Throttled'] }, { name: 'Throttled' }, 3],
    [{ include: [Conflict] }, new Error('wrapped', { cause: new Deadlock() }), 3],
    [{ exclude: [Conflict] }, new Error('wrapped', { cause: new Deadlock() }), 1],
    [{ include: [RangeError], exclude: [Conflict] }, new RangeError('wrapped', { cause: new Conflict() }), 3],
    [{ include: [Conflict] }, cyclic, 1],
    [{ exclude: [Conflict] }, cyclic, 3],
  ])('case %#', async (retryOn, error, count) => {
    const fn = failing(error);
    await rejection(retry(fn, { ...quick, retryOn }));
    expect(fn).toHaveBeenCalledTimes(count);
  });
});

it('retries an unwanted value, and returns the last one', async () => {
  expect(await retry(({ attempt }) => attempt, { ...quick, retryOn: { when: ({ value }) => value < 9 } })).toBe(3);
});

it('recovers by the nearest class, also for an error that is not retryable', async () => {
  const recover = [DataError, Conflict].map((on) => ({
    on,
    use: ({ error, reason }) => [on, error.constructor, reason],
  }));
  const retrier = createRetrier({ ...quick, recover, retryOn: { exclude: [Deadlock] } });
  expect(await retrier.run(failing(new Deadlock()))).toEqual([Conflict, Deadlock, 'not-retryable']);
  expect(await retrier.run(failing(new DataError()))).toEqual([DataError, DataError, 'attempts']);
  expect(await rejection(retrier.run(failing(new RangeError())))).toBeInstanceOf(RangeError);
  expect(retrier.stats().default).toMatchObject({ calls: 3, attempts: 7, recovered: 2, failed: 1 });
});

it('recovers after the deadline', async () => {
  expect(await retry(() => new Promise(() => {}), { ...quick, deadline: 5, recover: ({ reason }) => reason })).toBe(
    'deadline',
  );
});

it('wraps a function with its arguments and this', async () => {
  const add = createRetrier(quick).wrap(function (a, b) {
    if (!this.tries++) throw new Error('once');
    return a + b + this.tries;
  });
  expect(await add.call({ tries: 0 }, 10, 20)).toBe(32);
});

it('has no timeout, breaker or budget unless set', async () => {
  const clock = manualClock();
  const retrier = createRetrier({ ...quick, clock });
  const slow = retrier.run(() => new Promise((resolve) => clock.setTimeout(resolve, 3_600_000)));
  const failures = Promise.allSettled(Array.from({ length: 200 }, () => retrier.run(failing())));
  await clock.advance(3_600_000);
  await Promise.all([slow, failures]);
  expect(retrier.stats().default).toMatchObject({ attempts: 601, succeeded: 1, rejected: 0 });
});

it('times out a function that ignores its signal, and handles its late rejection', async () => {
  const { stdout, code } = await runScript(`
    import { retry } from 'resilient-client';
    const deaf = () => new Promise((_, reject) => setTimeout(reject, 100, new Error('late')));
    await retry(deaf, { timeout: 5, backoff: '0s', logger: false }).catch((error) => console.log(error.name));`);
  expect([stdout, code]).toEqual(['TimeoutError\n', 0]);
});

it('aborts the signal of an attempt that times out or is called off', async () => {
  const reasons = [];
  const fn = ({ signal }) => new Promise(() => signal.addEventListener('abort', () => reasons.push(signal.reason)));
  await rejection(retry(fn, { ...quick, maxAttempts: 1, timeout: 5 }));
  await rejection(retry(fn, { ...quick, signal: AbortSignal.timeout(5) }));
  expect(reasons).toEqual([expect.any(TimeoutError), expect.any(DOMException)]);
});

it('keeps a result that was there when the signal aborted, but not one that the abort brought about', async () => {
  const [done, stopped] = [new AbortController(), new AbortController()];
  const finish = async ({ attempt }) => (attempt === 1 ? Promise.reject() : (done.abort(), 'saved'));
  expect(await retry(finish, { ...quick, signal: done.signal })).toBe('saved');
  const call = retry(({ signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)), {
    signal: stopped.signal,
  });
  stopped.abort('enough');
  expect(await rejection(call)).toBe('enough');
});

it('opens a breaker on retryable errors only', async () => {
  const retrier = createRetrier({
    ...quick,
    maxAttempts: 1,
    breaker: { failures: 2 },
    retryOn: { exclude: [RangeError] },
  });
  for (const error of [new RangeError(), new RangeError(), new Error(), new Error()]) {
    expect(await rejection(retrier.run(failing(error)))).toBe(error);
  }
  expect(await rejection(retrier.run(() => 1))).toBeInstanceOf(CircuitOpenError);
});

it('names a wrong argument', async () => {
  expect((await rejection(retry(Promise.resolve()))).message).toBe('fn: got an object, expected a function');
  expect((await rejection(createRetrier().run(() => 1, { key: {} }))).message).toMatch(/^key: got an object/);
});

describe('with a key', () => {
  it('makes one attempt per call, waits while tries remain, and then gives up without calling', async () => {
    const clock = rushingClock();
    const { options, alerts } = observed();
    const retrier = createRetrier({ ...options, clock, backoff: '1s 2s' });
    const error = new Conflict();
    const fn = failing(error);
    for (let call = 0; call < 3; call++) expect(await rejection(retrier.run(fn, { key: 'a' }))).toBe(error);
    expect([clock.waits, alerts]).toEqual([[1000, 2000], []]);

    const exhausted = await rejection(retrier.run(fn, { key: 'a' }));
    expect([exhausted instanceof RetryExhaustedError, exhausted.cause]).toEqual([true, error]);
    expect(fn.mock.calls.map(([{ attempt }]) => attempt)).toEqual([1, 2, 3]);
    expect(alerts).toMatchObject([{ reason: 'attempts', attempts: 3 }]);
    expect(await retrier.run(({ attempt }) => attempt, { key: 'a' })).toBe(1);
  });

  it('rethrows an error that is not retryable, and recovers on redelivery', async () => {
    const retrier = createRetrier({ ...quick, retryOn: { include: [Conflict] }, recover: ({ reason }) => reason });
    await rejection(retrier.run(failing(), { key: 0 }));
    expect(await retrier.run(failing(), { key: 0 })).toBe('not-retryable');
  });

  it('clears the key on success, and keeps keys apart', async () => {
    const retrier = createRetrier(quick);
    const attempt = (key) => retrier.run((context) => context.attempt, { key });
    await rejection(retrier.run(failing(), { key: 'a' }));
    expect([await attempt('b'), await attempt('a'), await attempt('a')]).toEqual([1, 2, 1]);
  });

  it.each([
    [{}, 4096],
    [{ maxKeys: 2 }, 2],
  ])('forgets the oldest key: %j', async (options, capacity) => {
    const retrier = createRetrier({ ...quick, maxAttempts: 1, ...options });
    for (let key = 0; key <= capacity; key++) await rejection(retrier.run(() => Promise.reject(), { key }));
    expect(await retrier.run(() => 'ran', { key: 0 })).toBe('ran');
    expect(await rejection(retrier.run(() => 'ran', { key: 1 }))).toBeInstanceOf(RetryExhaustedError);
  });
});

it('gives a slot back when what was thrown cannot even be read', async () => {
  const unreadable = {
    get cause() {
      throw new Error('unreadable');
    },
  };
  const retrier = createRetrier({ ...quick, concurrency: { limit: 1, queue: 0 } });
  expect((await rejection(retrier.run(failing(unreadable)))) === unreadable).toBe(true);
  expect(await retrier.run(() => 'next')).toBe('next');
});

it("stops at p-retry's AbortError, and throws the error inside it", async () => {
  const { options, alerts } = observed();
  const inner = new Error('gone');
  const fn = failing(new AbortError(inner));
  expect(await rejection(retry(fn, { ...quick, ...options, retryOn: { when: () => true } }))).toBe(inner);
  expect(fn).toHaveBeenCalledTimes(1);
  expect(alerts).toMatchObject([{ reason: 'not-retryable', error: inner }]);
});

import { expect, it } from 'vitest';
import { ConfigError, createResilientClient, createResilientFetch, fixed } from '../../src/index.ts';
import { POLICY_FIELDS as FUNCTION_FIELDS } from '../../src/functions/function-policy.ts';
import { POLICY_FIELDS as HTTP_FIELDS } from '../../src/http/options.ts';

const policyOf = (options) => createResilientClient(options).explain('GET', 'http://127.0.0.1/a').policy;

it('has the documented defaults', () => {
  expect(JSON.parse(JSON.stringify(policyOf({})))).toMatchObject({
    maxAttempts: 3,
    backoff: { type: 'exponential', initial: 200, multiplier: 2, max: 10_000, jitter: 'equal' },
    timeout: 10_000,
    deadline: false,
    retryOn: {
      statuses: [408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524, 529],
      methods: ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE', 'QUERY'],
    },
    retryAfter: { max: 60_000, shared: false },
    breaker: { adaptive: true, failures: 30, outOf: 30, window: 30_000, resetTimeout: 200 },
    budget: { ratio: 0.5, perSecond: 10 },
    concurrency: false,
    hedge: false,
  });
});

it('lets a backoff with an end decide, unless maxAttempts is set', () => {
  expect(policyOf({ backoff: '1s 5s 10s{3}' }).maxAttempts).toBe(6);
  expect(policyOf({ backoff: '1s 5s 10s{3}', maxAttempts: 2 }).maxAttempts).toBe(2);
  expect(policyOf({ maxAttempts: 'unlimited' }).maxAttempts).toBe(Infinity);
});

it('merges objects key by key, and replaces lists and backoffs', () => {
  const policy = policyOf({
    backoff: fixed({ delay: 1, jitter: 'full' }),
    retryOn: { statuses: [500], methods: ['get'] },
    breaker: { window: '1m' },
    endpoints: {
      '/a': { backoff: { type: 'fixed' }, retryOn: { statuses: [409] }, breaker: { failures: 3 }, owner: undefined },
    },
  });
  expect(policy.retryOn).toEqual({ statuses: [409], methods: ['GET'] });
  expect(policy.backoff.toJSON()).toEqual({ type: 'fixed', delay: 5000 });
  expect(policy.breaker).toEqual({ failures: 3, outOf: 3, window: 60_000, resetTimeout: 5000 });
});

it.each([
  [{ maxAttemps: 3 }, 'maxAttemps: unknown option, expected "maxAttempts"'],
  [{ maxAttempts: 0 }, 'maxAttempts: got 0, expected a whole number from 1, or "unlimited"'],
  [
    { endpoints: { 'POST /orders': { timeout: '5 secnds' } } },
    'endpoints["POST /orders"].timeout: got "5 secnds", expected a duration such as "5s"',
  ],
  [{ timeout: 0 }, 'timeout: got 0, expected a duration above 0'],
  [{ retryOn: { statuses: [503, '6xx'] } }, 'retryOn.statuses[1]: got "6xx"'],
  [{ retryOn: { include: [() => {}] } }, 'retryOn.include[0]: got a function, expected an error class'],
  [{ breaker: { failures: 5, outOf: 4 } }, 'breaker.outOf: got 4, expected at least failures (5)'],
  [{ concurrency: { queue: 1 } }, 'concurrency.limit: got undefined'],
  [{ hedge: {} }, 'hedge.after: got undefined'],
  [{ listeners: [{ onRetri() {} }] }, 'listeners[0].onRetri: unknown option, expected "onRetry"'],
  [{ recover: [{ on: Error }] }, 'recover[0].use: got undefined, expected a function'],
  [{ logger: {} }, 'logger: got an object, expected an object with error()'],
  [{ baseUrl: 'localhost:3000' }, 'baseUrl: expected an absolute URL'],
  [JSON.parse('{"__proto__":{}}'), '__proto__: unknown option'],
  [null, 'options: got null, expected an object'],
])('refuses %j at creation', (options, message) => {
  for (const create of [createResilientClient, createResilientFetch]) {
    expect(() => create(options)).toThrow(ConfigError);
    expect(() => create(options)).toThrow(message);
  }
});

it.each([{ baseUrl: 'http://me:hunter2@127.0.0.1/' }, { headers: { authorization: 'hunter2\nx' } }])(
  'does not quote the secret in %j',
  (options) => {
    expect(() => createResilientClient(options)).toThrow(/^(baseUrl|headers): expected (?!.*hunter2)/);
  },
);

it("lets a function's policy hold every option of an HTTP policy, as a shared policy file does", () => {
  const ofFunctions = Object.keys(FUNCTION_FIELDS).sort();
  expect(ofFunctions).toEqual(Object.keys(HTTP_FIELDS).sort());
});

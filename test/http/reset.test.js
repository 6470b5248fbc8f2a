import { expect, it } from 'vitest';
import { virtualClient } from '../support/simulation.js';

it.each([
  ['the default breaker', {}, 503],
  ["a breaker of the user's", { breaker: { failures: 2 } }, 503],
  ["an endpoint's breaker", { endpoints: { '/orders/*': { breaker: { failures: 2 } } } }, 503],
  ['a budget', { breaker: false, budget: { ratio: 0, perSecond: 1 } }, 503],
  ['a pause', { retryAfter: { shared: true } }, { status: 429, headers: { 'retry-after': '600' } }],
])('forgets %s, and the stats', async (_, options, fault) => {
  let answers = [];
  const { client, burst } = virtualClient(() => answers.shift() ?? fault, options);
  await burst(200);
  client.reset();
  expect(client.stats()).toEqual({});
  answers = [503, 200];
  expect([await burst(1), client.stats()]).toMatchObject([
    [200],
    { [Object.keys(options.endpoints ?? { default: 1 })]: { calls: 1 } },
  ]);
});

it('keeps the slots of attempts under way', async () => {
  const { client, call, clock, sent } = virtualClient(() => 200, { concurrency: { limit: 1 } });
  void call('a');
  client.reset();
  void call('b');
  await clock.run();
  expect(sent.map(({ at }) => at)).toEqual([0, 20]);
});

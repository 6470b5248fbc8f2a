import { describe, expect, it } from 'vitest';
import { BATCHES, failingWhen, flapping, SCENARIOS, steady } from '../../../tools/simulation/outages.ts';
import { plainFetch, simulate } from '../../../tools/simulation/simulate.ts';
import { simulateClient } from '../../support/simulation.js';

describe.each([1, 2])('on defaults, with seed %i', (seed) => {
  it.each([
    // Three attempts give 99.9% and 97.3% on average.
    ['10% 503s', {}, 99.8, 1.15],
    ['30% 503s', {}, 97, 1.45],
    ['50% 503s', {}, 86, 1.85],
    // ky's load is 2.19 on average.
    ['70% 503s', {}, 65, 2.2],
    ['90% 503s', {}, 15, 1.85],
    ['70% 503s', { rate: 5 }, 60, 2.4],
    ['dead', {}, 0, 1.1],
    ['dead', { rate: 100 }, 0, 1.1],
    ['dead', { rate: 2000, seconds: 6 }, 0, 1.1],
    ['dead, and half of it hangs', {}, 0, 1.2],
    ['hanging', {}, 0, 0.1],
    ['beside a hanging route', {}, 100, 1.65],
    ['beside a failing tenant', {}, 100, 1.65],
    [
      'beside a failing tenant',
      {
        pathOf: (index, broken) => `tenants/${broken ? 7 : index + 8}`,
        backend: failingWhen(({ path }) => path.endsWith('/7')),
      },
      100,
      1.65,
    ],
    ['beside a broken route', {}, 100, 1.65],
    ['beside a broken route', { brokenShare: 0.995, seconds: 30 }, 100, 1.65],
    ...['after 3 s down', 'after 32 s down'].flatMap((name) =>
      [200, 20, 5].map((rate) => [name, { rate }, 99.9, 1.65]),
    ),
    ['after 32 s down', { rate: 60, burst: 40 }, 99.9, 1.65],
    ['flapping each second', {}, 97, 1.85],
    ['after a stall', {}, 95, 1],
  ])(
    '%s %j: at least %i% succeed, at a load of at most %f',
    { tags: ['slow'] },
    async (name, changes, success, load) => {
      const result = await simulateClient({ ...SCENARIOS[name], ...changes }, { seed });
      expect(result.success).toBeGreaterThanOrEqual(success);
      expect(result.load).toBeLessThanOrEqual(load);
    },
  );

  it.each([
    ['50 at once, down 300 ms', 99, 3],
    ['200 at once, down 50 ms', 99, 3],
    ['200 with 10 attempts, down 1 s', 99, 2.2],
    ["200 on '1s 5s 10s{3}', down 20 s", 99, 2.3],
    ['5,000 behind 10 slots, down 500 ms', 99, 1.1],
    ['5,000 behind 10 slots, down 10 s', 99, 2],
    ['200 in a second, one node of two fails', 87, 2],
    ['200 at once, one node of two fails', 87, 2],
    ['12,000 behind 4 slots, 10% 503s', 99.5, 1.15],
  ])('%s: at least %f%% succeed, at a load of at most %f', async (name, success, load) => {
    const result = await simulateClient(BATCHES[name], { seed });
    expect(result.success).toBeGreaterThanOrEqual(success);
    expect(result.load).toBeLessThanOrEqual(load);
  });

  it(
    '120 calls a second for 10 slots of 100 ms, with a deadline: at least 78% succeed',
    { tags: ['slow'] },
    async () => {
      const scenario = { backend: steady(100), rate: 120, seconds: 60, slots: 10, deadline: 1000 };
      expect((await simulateClient(scenario, { seed })).success).toBeGreaterThanOrEqual(78);
    },
  );

  it('after 32 s down, 100 small clients: at least 95% succeed', { tags: ['slow'] }, async () => {
    expect((await simulateClient(SCENARIOS['after 32 s down'], { seed, clients: 100 })).success).toBeGreaterThan(95);
  });

  it("overloaded, with concurrency: 'adaptive': at least 42% succeed", { tags: ['slow'] }, async () => {
    const { success } = await simulateClient(SCENARIOS.overloaded, { seed, concurrency: 'adaptive' });
    expect(success).toBeGreaterThanOrEqual(42);
  });
});

it.each([
  ['flapping each 200 ms', { backend: flapping(0.2), rate: 200, seconds: 30 }, {}],
  ['flapping each second', { ...SCENARIOS['flapping each second'], seconds: 30 }, {}],
  ['flapping each 10 s', { ...SCENARIOS['flapping each 10 s'], seconds: 40 }, {}],
  ['shedding load', { ...SCENARIOS['shedding above 50 a second'], seconds: 30 }, {}],
  ['200 small clients at 90% faults', { ...SCENARIOS['90% 503s'], seconds: 30 }, { clients: 200 }],
])('does no worse than plain fetch: %s', { tags: ['slow'] }, async (_, scenario, options) => {
  const plain = await simulate(scenario, plainFetch);
  expect((await simulateClient(scenario, options)).success).toBeGreaterThanOrEqual(plain.success);
});

it.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10])(
  'keeps a rare healthy route beside a broken one whose ids are words, with seed %i',
  { tags: ['slow'] },
  async (seed) => {
    const word = (index) => [...String(index)].map((digit) => 'abcdefghij'[digit]).join('');
    const scenario = {
      backend: failingWhen(({ path }) => path.endsWith('/repos')),
      pathOf: (index, broken) => `users/${word(index)}${broken ? '/repos' : ['', '/profile'][seed % 2]}`,
      brokenShare: 0.98,
      rate: 200,
      seconds: 20,
    };
    expect((await simulateClient(scenario, { seed })).success).toBe(100);
  },
);

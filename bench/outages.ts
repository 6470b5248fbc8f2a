import * as cockatiel from 'cockatiel';
import ky from 'ky';
import { simulateFailover, type FailoverResult } from '../tools/simulation/failover.ts';
import { library } from '../tools/simulation/library-contender.ts';
import { BATCHES, duringRestart, FAILOVERS, SCENARIOS, type Scenario } from '../tools/simulation/outages.ts';
import { seeded } from '../tools/simulation/seeded.ts';
import { startFaultServer } from '../tools/fault-server/server.ts';
import { plainFetch, queued, simulate, type Contender, type Result } from '../tools/simulation/simulate.ts';
import { sendTraffic, successOf, type Fetch } from '../tools/simulation/traffic.ts';
import { VirtualClock } from '../tools/simulation/virtual-clock.ts';
import { row } from './rounds.ts';

const SEEDS = [1, 2, 3];

const CONTENDERS: Record<string, Contender> = {
  'plain fetch': queued(plainFetch),
  ky: queued(({ fetch, scenario: { timeout, deadline, attempts = 3, waits } }) => {
    const retry = waits ? { limit: waits.length, delay: (n: number) => waits[n - 1]! } : attempts - 1;
    const instance = ky.create({ fetch, timeout, totalTimeout: deadline, retry });
    return async (url) => (await instance(url)).ok;
  }),
  // It has no defaults, so it gets three attempts and a breaker of 20 failures in a row.
  cockatiel: queued(({ fetch, scenario: { timeout = 10_000, attempts = 3, waits } }) => {
    const backoff = waits ? new cockatiel.IterableBackoff(waits) : new cockatiel.ExponentialBackoff();
    const faults = cockatiel.handleAll.orWhenResult((response) => !(response as Response).ok);
    const policy = cockatiel.wrap(
      cockatiel.retry(faults, { maxAttempts: waits?.length ?? attempts - 1, backoff }),
      cockatiel.circuitBreaker(faults, { halfOpenAfter: 5000, breaker: new cockatiel.ConsecutiveBreaker(20) }),
      cockatiel.timeout(timeout, { strategy: cockatiel.TimeoutStrategy.Aggressive, abortOnReturn: false }),
    );
    return async (url) => (await policy.execute(({ signal }) => fetch(url, { signal }))).ok;
  }),
  'this library': library(),
};

/** The peers take no clock, so the global one is swapped while they run. */
async function simulateGlobally(scenario: Scenario, contender: Contender, seed: number): Promise<Result> {
  const clock = new VirtualClock();
  const real = { setTimeout, clearTimeout, performance, now: Date.now, random: Math.random };
  Object.assign(globalThis, { setTimeout: clock.setTimeout, clearTimeout: clock.clearTimeout, performance: clock });
  Date.now = clock.now;
  Math.random = seeded(seed);
  try {
    return await simulate(scenario, contender, seed, clock);
  } finally {
    const { now, random, ...globals } = real;
    Object.assign(globalThis, globals);
    Date.now = now;
    Math.random = random;
  }
}

const cell = ({ success, load }: Omit<Result, 'tally'>): string => `${success.toFixed(1)}% / ${load.toFixed(2)}`;

/** A run in which no call counts, as may be at low traffic beside a broken route, is left out. */
function mean<Name extends string>(results: Record<Name, number>[], name: Name): number {
  const values = results.map((result) => result[name]).filter((value) => !Number.isNaN(value));
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

async function compare(name: string, scenario: Scenario, contenders = CONTENDERS): Promise<void> {
  const cells = [];
  for (const contender of Object.values(contenders)) {
    const results = [];
    for (const seed of SEEDS) results.push(await simulateGlobally(scenario, contender, seed));
    cells.push(cell({ success: mean(results, 'success'), load: mean(results, 'load') }));
  }
  row(name, ...cells);
}

export async function outages(): Promise<void> {
  console.log(`Virtual time, the mean of ${SEEDS.length} seeds: calls that succeed / requests per call`);
  const { 'after a stall': stall, overloaded, ...rateless } = SCENARIOS;
  for (const rate of [200, 20, 5]) {
    row(`${rate} calls a second`, ...Object.keys(CONTENDERS));
    for (const [name, scenario] of Object.entries(rateless)) await compare(`  ${name}`, { ...scenario, rate });
  }
  row('One worker', ...Object.keys(CONTENDERS));
  await compare('  after a stall', stall);
  await compare('  overloaded', overloaded);
  const adaptive = { ...CONTENDERS, 'this library': library({ concurrency: 'adaptive' }) };
  await compare("  overloaded, with 'adaptive'", overloaded, adaptive);
  // Plain fetch then has no timeout, and the others have their default of 10 s.
  await compare('  overloaded, on the defaults', { ...overloaded, timeout: undefined, deadline: undefined });
}

export async function batches(): Promise<void> {
  console.log(`Virtual time, the mean of ${SEEDS.length} seeds: calls that succeed / requests per call`);
  row('', ...Object.keys(CONTENDERS));
  for (const [name, scenario] of Object.entries(BATCHES)) await compare(`  ${name}`, scenario);
}

export async function restarts(): Promise<void> {
  const CALLS = 400;
  const lengths = [1, 2, 3, 10];
  const contenders = {
    ky: CONTENDERS.ky!,
    'this library': library(),
    'maxAttempts: 6': library({ maxAttempts: 6 }),
    'maxAttempts: 8': library({ maxAttempts: 8 }),
  };
  console.log(`Virtual time, ${CALLS} lone calls that begin at even points of a restart: those that succeed`);
  row('', ...lengths.map((seconds) => `${seconds} s`));
  for (const [name, contender] of Object.entries(contenders)) {
    const cells = [];
    for (const seconds of lengths) {
      const results = [];
      for (let call = 0; call < CALLS; call++)
        results.push(await simulateGlobally(duringRestart(seconds, call / CALLS), contender, call));
      cells.push(`${mean(results, 'success').toFixed(0)}%`);
    }
    row(name, ...cells);
  }
}

export async function failover(): Promise<void> {
  console.log(`Virtual time, the mean of ${SEEDS.length} seeds`);
  const loads = { '100 calls a second': {}, 'one call every 6 s': { rate: 1 / 6, seconds: 600, isRegular: true } };
  for (const [title, load] of Object.entries(loads)) {
    row(title, 'succeed', 'requests a call', 'at the first', 'quick after 11s', 'back after');
    for (const [name, scenario] of Object.entries(FAILOVERS)) {
      const results: FailoverResult[] = [];
      for (const seed of SEEDS) results.push(await simulateFailover({ ...scenario, ...load }, library(), seed));
      const shares = (['success', 'atFirstBase', 'quick'] as const).map(
        (share) => `${mean(results, share).toFixed(2)}%`,
      );
      const backAfter = name.includes('down for') ? `${mean(results, 'backAfter').toFixed(1)} s` : '';
      row(`  ${name}`, shares[0]!, mean(results, 'load').toFixed(3), shares[1]!, shares[2]!, backAfter);
    }
  }
}

async function overSockets(scenario: Scenario, contender: Contender): Promise<string> {
  const clock = {
    now: () => performance.now(),
    setTimeout: (callback: () => void, ms = 0) => setTimeout(callback, ms),
    clearTimeout: (timer: unknown) => clearTimeout(timer as number),
  };
  const server = await startFaultServer();
  const answer = scenario.backend(clock, seeded(1));
  const route = server.at('*', [async ({ url }) => ({ status: await answer(url), body: '' })]);
  try {
    const call = contender({ fetch: fetch as Fetch, clock, random: seeded(2), scenario });
    const tally = await sendTraffic(scenario, call, clock, seeded(3), server.url);
    return cell({ success: successOf(tally, scenario), load: route.requests.length / tally.total });
  } finally {
    await server.stop();
  }
}

export async function sockets(): Promise<void> {
  console.log('Three of the outages in real time on loopback: calls that succeed / requests per call');
  row('', 'plain fetch', 'this library');
  for (const name of ['70% 503s', 'beside a broken route', 'after 3 s down'] as const) {
    const scenario = { ...SCENARIOS[name], seconds: 18 };
    row(name, await overSockets(scenario, plainFetch), await overSockets(scenario, library()));
  }
}

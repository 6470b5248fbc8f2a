export interface Timing {
  now(): number;
  setTimeout(callback: () => void, ms: number): unknown;
}

/** Answers a request for a path with a status, in its own time. 0 is a refused connection. */
export type Answerer = (path: string) => Promise<number>;

export type Period = [fromSecond: number, toSecond: number];

/** What a page can say of a backend. Each model builds this from the numbers that it runs on. */
interface BackendFacts {
  description: string;
  /** The periods in which the backend serves nothing, within a run of this many seconds. */
  downtimes?(seconds: number): Period[];
}

/** Makes a backend, whose time starts now. */
export type BackendModel = ((clock: Timing, random: () => number) => Answerer) & Partial<BackendFacts>;

const withFacts = (facts: BackendFacts, model: BackendModel): BackendModel => Object.assign(model, facts);

export interface Scenario {
  backend: BackendModel;
  /** Calls a second. They arrive at random, whether or not earlier ones have ended. */
  rate: number;
  seconds: number;
  /** Calls arrive at even intervals, and not at random. */
  isRegular?: boolean;
  /** How many calls arrive together. */
  burst?: number;
  /** This many calls are made at the start, in place of any that arrive later. */
  batch?: number;
  /** The path of a call. Default: `orders/N` and `broken/N`. */
  pathOf?(index: number, broken: boolean): string;
  /** The share of calls that go to a broken route. Those calls are left out of the share that succeeds. */
  brokenShare?: number;
  /** Only calls that begin in this period count towards the share that succeeds. */
  measured?: Period;
  /** Every contender's time limits, in milliseconds: `timeout` for one attempt, and `deadline` for the whole call. */
  timeout?: number;
  deadline?: number;
  /** For every contender that retries: the most attempts of a call, or the waits between the attempts. */
  attempts?: number;
  waits?: number[];
  /** How many calls may be under way at once. */
  slots?: number;
  /** The backend has a second base, which always works. */
  hasSecondBase?: boolean;
  /** Default: GET. */
  method?: string;
}

const LATENCY = 20;

const answerAfter = (clock: Timing, ms: number, status: number): Promise<number> =>
  new Promise((resolve) => clock.setTimeout(() => resolve(status), ms));

/** A backend that answers 503 when `fails` says so. `second` counts from its start. */
export const failingWhen =
  (fails: (request: { second: number; path: string; draw: number }) => boolean): BackendModel =>
  (clock, random) => {
    const began = clock.now();
    return (path) => {
      const status = fails({ second: (clock.now() - began) / 1000, path, draw: random() }) ? 503 : 200;
      return answerAfter(clock, LATENCY, status);
    };
  };

export const randomFaults = (share: number): BackendModel =>
  withFacts(
    { description: `Answers ${Math.round(100 * share)}% of requests with a 503, at random.` },
    failingWhen(({ draw }) => draw < share),
  );

export const brokenRoute: BackendModel = withFacts(
  { description: 'Answers every request to one route with a 503. The other route works.' },
  failingWhen(({ path }) => path.includes('/broken/')),
);

export const outage = (from: number, to: number): BackendModel =>
  withFacts(
    { description: `Answers with a 503 from ${from}s to ${to}s.`, downtimes: () => [[from, to]] },
    failingWhen(({ second }) => second >= from && second < to),
  );

/** Up for `seconds`, then down for as long, and so on. */
export const flapping = (seconds: number): BackendModel =>
  withFacts(
    {
      description: `Works for ${seconds}s, then answers with a 503 for ${seconds}s, and so on.`,
      downtimes: (total) =>
        Array.from({ length: Math.floor(Math.ceil(total / seconds) / 2) }, (_, index) => [
          (2 * index + 1) * seconds,
          Math.min((2 * index + 2) * seconds, total),
        ]),
    },
    failingWhen(({ second }) => Math.floor(second / seconds) % 2 === 1),
  );

/** Serves the first requests of each second, and refuses the rest. */
export const shedding =
  (perSecond: number): BackendModel =>
  (clock, random) => {
    const served: number[] = [];
    const overQuota = ({ second }: { second: number }): boolean => {
      const index = Math.floor(second);
      served[index] = (served[index] ?? 0) + 1;
      return served[index] > perSecond;
    };
    return failingWhen(overQuota)(clock, random);
  };

/** Every other request goes to a node that fails at once. The other node answers after `ms`. */
export const oneNodeOfTwo =
  (ms: number): BackendModel =>
  (clock) => {
    let requests = 0;
    return () => (requests++ % 2 ? answerAfter(clock, ms, 200) : answerAfter(clock, 1, 503));
  };

/** Never answers in time on the paths for which `hangs` says so. */
export const hangingWhen =
  (hangs: (path: string) => boolean): BackendModel =>
  (clock) =>
  (path) =>
    answerAfter(clock, hangs(path) ? 100_000 : LATENCY, 200);

/** Of two nodes, one fails at once and the other never answers in time. */
const halfHanging: BackendModel = (clock, random) => () => answerAfter(clock, random() < 0.5 ? 100_000 : LATENCY, 503);

/** Answers every request well, after `ms`. */
export const steady =
  (ms: number): BackendModel =>
  (clock) =>
  () =>
    answerAfter(clock, ms, 200);

/** Serves one request at a time, in order, also those that their callers have abandoned. */
export const oneWorker = (perSecond: number, stall?: Period): BackendModel =>
  withFacts(
    {
      description:
        `One worker serves ${perSecond} requests a second, in order, even those that their callers have abandoned.` +
        (stall ? ` It stalls from ${stall[0]}s to ${stall[1]}s.` : ''),
      downtimes: () => (stall ? [stall] : []),
    },
    (clock) => {
      const began = clock.now();
      let freeAt = began;
      return () => {
        freeAt = Math.max(freeAt, clock.now());
        if (stall && freeAt >= began + stall[0] * 1000) freeAt = Math.max(freeAt, began + stall[1] * 1000);
        freeAt += 1000 / perSecond;
        return answerAfter(clock, freeAt - clock.now(), 200);
      };
    },
  );

const usual = { rate: 200, seconds: 60 };

export const SCENARIOS = {
  '10% 503s': { ...usual, backend: randomFaults(0.1) },
  '30% 503s': { ...usual, backend: randomFaults(0.3) },
  '50% 503s': { ...usual, backend: randomFaults(0.5) },
  '70% 503s': { ...usual, backend: randomFaults(0.7) },
  '90% 503s': { ...usual, backend: randomFaults(0.9) },
  dead: { ...usual, backend: randomFaults(1) },
  'dead, and half of it hangs': { ...usual, backend: halfHanging },
  'beside a broken route': { ...usual, backend: brokenRoute, brokenShare: 0.9 },
  'beside a failing tenant': {
    ...usual,
    backend: failingWhen(({ path }) => path.endsWith('=broken')),
    pathOf: (index, broken) => `orders?tenant=${broken ? 'broken' : index}`,
    brokenShare: 0.95,
  },
  hanging: { ...usual, backend: hangingWhen(() => true), timeout: 1000 },
  'beside a hanging route': {
    ...usual,
    backend: hangingWhen((path) => path.includes('/broken/')),
    brokenShare: 0.99,
    timeout: 1000,
  },
  'after 3 s down': { ...usual, backend: outage(10, 13), seconds: 18, measured: [13, 18] },
  'after 32 s down': { ...usual, backend: outage(10, 42), seconds: 47, measured: [42, 47] },
  'flapping each second': { ...usual, backend: flapping(1) },
  'flapping each 10 s': { ...usual, backend: flapping(10) },
  'shedding above 50 a second': { ...usual, backend: shedding(50) },
  'after a stall': { backend: oneWorker(100, [10, 20]), rate: 80, seconds: 60, measured: [20, 60], timeout: 1000 },
  overloaded: { ...usual, backend: oneWorker(100), timeout: 1000, deadline: 3000 },
} satisfies Record<string, Scenario>;

const batchOf = (batch: number) => ({ batch, rate: 0, seconds: 1 });

/** Work that comes all at once. */
export const BATCHES = {
  '50 at once, down 300 ms': { ...batchOf(50), backend: outage(0, 0.3) },
  '200 at once, down 50 ms': { ...batchOf(200), backend: outage(0, 0.05) },
  '200 in a second, one node of two fails': { rate: 200, seconds: 1, backend: oneNodeOfTwo(3000) },
  '200 at once, one node of two fails': { ...batchOf(200), backend: oneNodeOfTwo(3000) },
  '200 with 10 attempts, down 1 s': { ...batchOf(200), backend: outage(0, 1), attempts: 10 },
  "200 on '1s 5s 10s{3}', down 20 s": {
    ...batchOf(200),
    backend: outage(0, 20),
    waits: [1000, 5000, 10_000, 10_000, 10_000],
  },
  '5,000 behind 10 slots, down 500 ms': { ...batchOf(5000), backend: outage(1, 1.5), slots: 10 },
  '5,000 behind 10 slots, down 10 s': { ...batchOf(5000), backend: outage(1, 11), slots: 10 },
  'bursts of 200, flapping each 300 ms': { ...usual, burst: 200, backend: flapping(0.3) },
  '12,000 behind 4 slots, 10% 503s': { ...batchOf(12_000), backend: randomFaults(0.1), slots: 4 },
} satisfies Record<string, Scenario>;

export const FIRST_BASE = 'http://backend.invalid/';
export const SECOND_BASE = 'http://second.invalid/';

const besideSecondBase = (first: BackendModel) => ({
  rate: 100,
  seconds: 60,
  hasSecondBase: true,
  backend: withFacts(
    { description: `${first.description ?? 'Fails.'} A second base always works.`, downtimes: first.downtimes },
    (clock, random) => {
      const answer = first(clock, random);
      return (url) => (url.startsWith(SECOND_BASE) ? answerAfter(clock, LATENCY, 200) : answer(url));
    },
  ),
});

const refusing: BackendModel = (clock) => () => answerAfter(clock, 1, 0);

/** Scenarios with two bases, named by what the first base does. */
export const FAILOVERS = {
  'the first base answers 503': besideSecondBase(randomFaults(1)),
  'the first base answers 503 to POSTs': { ...besideSecondBase(randomFaults(1)), method: 'POST' },
  'the first base refuses connections': besideSecondBase(refusing),
  'the first base refuses POSTs': { ...besideSecondBase(refusing), method: 'POST' },
  'the first base hangs': besideSecondBase(hangingWhen(() => true)),
  'the first base is down for 20 s': besideSecondBase(outage(10, 30)),
  'the first base fails 1%': besideSecondBase(randomFaults(0.01)),
} satisfies Record<string, Scenario>;

/** One call, which begins at a point of a restart, from 0 to 1. Connections are refused until the restart is over. */
export const duringRestart = (seconds: number, point: number): Scenario => ({
  ...batchOf(1),
  backend: (clock) => {
    const backAt = clock.now() + seconds * 1000 * (1 - point);
    return () => (clock.now() < backAt ? answerAfter(clock, 1, 0) : answerAfter(clock, LATENCY, 200));
  },
});

export const ALL_SCENARIOS = { ...SCENARIOS, ...BATCHES, ...FAILOVERS };

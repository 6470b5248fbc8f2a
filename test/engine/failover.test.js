import { expect, it } from 'vitest';
import { simulateFailover } from '../../tools/simulation/failover.ts';
import { FAILOVERS } from '../../tools/simulation/outages.ts';
import { seeded } from '../../tools/simulation/seeded.ts';
import { policyOf } from '../../tools/simulation/simulate.ts';
import { VirtualClock } from '../../tools/simulation/virtual-clock.ts';
import { createResilientFetch } from '../../src/index.ts';

const BASES = ['http://a.invalid/', 'http://b.invalid/', 'http://c.invalid/'];

/** A fetch over bases in virtual time. `answer(base, now, method)` gives a status, or `{ status, headers, ms }`. */
function virtualBases(answer, options) {
  const clock = new VirtualClock();
  const sent = [];
  async function send(url, { method = 'GET' }) {
    const request = { base: url[7], call: url.split('/')[3], method, at: clock.now() };
    const given = answer(request.base, clock.now(), method);
    sent.push(Object.assign(request, typeof given === 'number' ? { status: given } : given));
    await new Promise((resolve) => clock.setTimeout(resolve, request.ms ?? 10));
    return new Response(null, request);
  }
  const all = { baseUrl: BASES[0], failover: [BASES[1]], fetch: send, clock, random: seeded(1), logger: false };
  const fetch = createResilientFetch({ ...all, ...options });
  /** Makes a call at each time, and gives whether each succeeded. */
  async function callAt(times, methodOf = () => 'GET') {
    const calls = times.map(async (at, index) => {
      await new Promise((resolve) => clock.setTimeout(resolve, at));
      return (await fetch(`${index}`, { method: methodOf(index) })).ok;
    });
    await clock.run();
    return Promise.all(calls);
  }
  return { sent, callAt };
}

const every = (ms, count) => Array.from({ length: count }, (_, index) => index * ms);
const shareOf = (results) => results.filter(Boolean).length / results.length;
const story = (sent) => sent.map(({ base, at }) => `${base}${at}`).join(' ');
const asking = (ms) => ({ status: 503, headers: { 'retry-after-ms': `${ms}` } });

it.each([
  ['the backoff', {}, {}, 'a0 b10 a1010 b2020'],
  ["a base's Retry-After", { a: asking(5000) }, {}, 'a0 b10 b2020 b5030'],
  ['a Retry-After that is too long', { a: asking(61_000) }, {}, 'a0 b10 b2020 b5030'],
  ['a Retry-After past the deadline', { a: asking(9000) }, { deadline: 3000 }, 'a0 b10 b2020'],
  ['three bases', {}, { failover: BASES.slice(1) }, 'a0 b10 c20 a1010'],
])('takes the bases in turn, under %s', async (_, answers, options, expected) => {
  const { sent, callAt } = virtualBases((base) => answers[base] ?? 503, { backoff: '1s 2s 3s', ...options });
  await callAt([0]);
  expect(story(sent)).toBe(expected);
});

it.each([{}, { retryAfter: { shared: true } }])(
  'moves its queue each time a base asks for a wait, under %j',
  async (options) => {
    const throttle = { status: 429, headers: { 'retry-after': '600' } };
    const { sent, callAt } = virtualBases((base) => (base === 'a' ? throttle : 200), {
      ...options,
      concurrency: { limit: 1 },
    });
    expect(await callAt([0, 0, 0, 601_000, 601_000, 601_000])).not.toContain(false);
    expect(story(sent.filter(({ base }) => base === 'a'))).toBe('a0 a601000');
  },
);

it.each([{}, { retryAfter: { shared: true } }])(
  'begins at the spare for as long as a base asks, under %j',
  async (options) => {
    const throttle = { status: 429, headers: { 'retry-after': '600' } };
    const { sent, callAt } = virtualBases((base, now) => (base === 'a' && !now ? throttle : 200), options);
    expect(await callAt([0, 6000, 599_000, 601_000])).not.toContain(false);
    expect(story(sent)).toBe('a0 b10 b6000 b599000 a601000');
  },
);

it("charges no budget for a call's first request to a base", async () => {
  const random = seeded(3);
  const options = { budget: { ratio: 0.2, perSecond: 5 } };
  const { callAt } = virtualBases((base) => (base === 'a' && random() < 0.1 ? 503 : 200), options);
  expect(shareOf(await callAt(every(0, 2000)))).toBe(1);
});

it('probes with a HEAD beside a write, and has the next write try the base alone', async () => {
  const { sent, callAt } = virtualBases((base, now) => (base === 'a' && now < 1000 ? 503 : 200));
  await callAt([0, 100, 200, 6000, 7000, 8000], () => 'DELETE');
  const late = sent.filter(({ at }) => at >= 6000).map(({ base, method }) => `${method} ${base}`);
  expect(late).toEqual(['HEAD a', 'DELETE b', 'DELETE a', 'DELETE a']);
});

const requestsTo = (base, sent) => sent.filter((one) => one.base === base);

it('copies a GET to the failing base at most every 5 s, and gives the caller the answer of the spare', async () => {
  const { sent, callAt } = virtualBases((base, now) => (base === 'b' ? 200 : now < 12_000 ? 503 : 404));
  const results = await callAt(every(1000, 20));
  expect(story(requestsTo('a', sent))).toBe('a0 a1000 a2000 a8000 a13000 a14000 a15000 a16000 a17000 a18000 a19000');
  expect(results.indexOf(false)).toBe(14);
});

it.each([
  [100, [10, 20, 40, 80, 160, 300, 300]],
  [6000, [132, 132, 132, 132, 168, 312, 312]],
])('waits for 20 calls and twice as long after each failed trial, with a write every %i ms', async (gap, seconds) => {
  const { sent, callAt } = virtualBases((base, _, method) => (base === 'a' && method === 'PUT' ? 503 : 200));
  expect(await callAt(every(gap, 1_400_000 / gap), () => 'PUT')).not.toContain(false);
  const trials = requestsTo('a', sent)
    .filter(({ method }) => method === 'PUT')
    .slice(3);
  const gaps = trials.slice(1, 8).map(({ at }, index) => Math.round((at - trials[index].at) / 1000));
  expect(gaps).toEqual(seconds);
});

it('needs a new answer to a HEAD before each trial', async () => {
  const answersHead = (now) => now < 8000;
  const { sent, callAt } = virtualBases((base, now, method) =>
    base === 'b' || (method === 'HEAD' && answersHead(now)) ? 200 : 503,
  );
  await callAt(every(500, 200), () => 'PUT');
  expect(story(requestsTo('a', sent).filter(({ method }) => method === 'PUT'))).toBe('a0 a500 a1000 a7000');
});

it('has one trial under way at a time, though it hangs for longer than the gap between probes', async () => {
  const hangs = (now) => ({ status: 503, ms: now > 1000 ? 9000 : 10 });
  const { sent, callAt } = virtualBases((base, now, method) => (base === 'a' && method === 'PUT' ? hangs(now) : 200));
  await callAt(every(100, 240), () => 'PUT');
  expect(story(requestsTo('a', sent).filter(({ method }) => method === 'PUT'))).toBe('a0 a100 a200 a5400');
});

it('forgets failed trials once the base is back', async () => {
  const isDown = (now) => now < 10_000 || (now >= 40_000 && now < 43_000);
  const { sent, callAt } = virtualBases((base, now, method) =>
    base === 'a' && method === 'PUT' && isDown(now) ? 503 : 200,
  );
  await callAt(every(1000, 60), () => 'PUT');
  expect(requestsTo('b', sent).at(-1).at).toBe(48_000);
});

it('leaves the trials to writes that can be repeated, while there are any', async () => {
  const { sent, callAt } = virtualBases((base, _, method) => (base === 'a' && method !== 'HEAD' ? 503 : 200));
  const results = await callAt(every(500, 400), (index) => (index % 4 === 3 ? 'PUT' : 'POST'));
  expect(results.slice(3)).not.toContain(false);
  expect(requestsTo('a', sent).map(({ method }) => method)).toContain('PUT');
});

it('loses few POSTs to a base that answers HEAD and nothing else', async () => {
  const { callAt } = virtualBases((base, _, method) => (base === 'a' && method === 'POST' ? 503 : 200));
  expect(shareOf(await callAt(every(60_000, 100), () => 'POST'))).toBeGreaterThan(0.9);
});

it('probes with calls that may be repeated, even if few are', async () => {
  const { sent, callAt } = virtualBases((base) => (base === 'a' ? 503 : 200));
  await callAt(every(100, 600), (index) => (index % 50 ? 'POST' : 'GET'));
  const probes = sent.filter(({ base }) => base === 'a').slice(3);
  expect([probes.length > 5, probes.filter(({ method }) => method === 'POST')]).toEqual([true, []]);
});

it('loses few POSTs at one a minute, and finds its way back with nothing else', async () => {
  const { sent, callAt } = virtualBases((base, now) => (base === 'a' && now < 6_000_000 ? 503 : 200));
  const results = await callAt(every(60_000, 125), () => 'POST');
  expect([shareOf(results.slice(0, 100)) > 0.9, sent.at(-1).base]).toEqual([true, 'a']);
});

it.each([0.3, 0.7])('does as well as without failover beside a dead base, if %f of requests fail', async (share) => {
  const successes = [];
  for (const failover of [false, [BASES[1]]]) {
    const random = seeded(7);
    const { callAt } = virtualBases((base) => (base === 'b' || random() < share ? 503 : 200), { failover });
    successes.push(shareOf(await callAt(every(50, 4000))));
  }
  // The two runs draw different faults, and 4,000 calls leave them a point or so apart.
  expect(successes[1]).toBeGreaterThan(successes[0] - 0.025);
});

it.each(['a', 'b'])('finds base %s at once when it ends an outage of both', async (back) => {
  const { callAt } = virtualBases((base, now) => (base === back && now >= 30_000 ? 200 : 503));
  expect((await callAt([...every(100, 280), 30_000])).at(-1)).toBe(true);
});

it('on random outages, keeps to its limits, and completes each GET for which one base stays up', async () => {
  let moved = 0;
  for (let seed = 0; seed < 120; seed++) {
    const random = seeded(seed);
    const below = (limit) => Math.floor(random() * limit);
    const bases = BASES.slice(0, 2 + below(2));
    const steady = 'abcd'[below(bases.length + 1)];
    const outages = Array.from({ length: 6 }, () => ({
      base: 'abc'[below(3)],
      from: below(30_000),
      length: below(20_000),
      answer: [503, 429, asking(below(3000)), asking(100_000)][below(4)],
    }));
    const answer = (base, now) =>
      outages.find((one) => one.base === base && base !== steady && now >= one.from && now < one.from + one.length)
        ?.answer ?? 200;
    const maxAttempts = bases.length + below(3);
    const { sent, callAt } = virtualBases(answer, { failover: bases.slice(1), maxAttempts, budget: false });
    const bursts = Array.from({ length: 1 + below(60) }, () => below(40_000));
    const times = Array.from({ length: 60 }, () => bursts[below(bursts.length)]);
    const results = await callAt(times, (index) => (index % 3 ? 'GET' : 'POST'));
    const own = sent.filter(({ method }) => method !== 'HEAD');
    for (const [call, requests] of Map.groupBy(own, (request) => request.call)) {
      const used = new Set(requests.map(({ base }) => base));
      const tooSoon = requests.filter((one, index) =>
        requests
          .slice(0, index)
          .some(({ base, at, headers }) => base === one.base && one.at < at + +headers?.['retry-after-ms']),
      );
      const faults = {
        // A probe is no attempt.
        tooMany: requests.length > maxAttempts + 1,
        tooSoon: tooSoon.length > 0,
        postMoved: requests[0].method === 'POST' && requests.slice(0, -1).some(({ status }) => status !== 429),
        lost: requests[0].method === 'GET' && bases.some((base) => base[7] === steady) && !results[call],
      };
      expect(
        Object.keys(faults).filter((name) => faults[name]),
        `seed ${seed}: ${story(requests)}`,
      ).toEqual([]);
      if (used.size > 1) moved++;
    }
  }
  expect(moved).toBeGreaterThan(100);
});

const library = ({ fetch, clock, random, scenario }) => {
  const resilient = createResilientFetch({ fetch, clock, random, logger: false, ...policyOf(scenario) });
  return async (url) => (await resilient(url, { method: scenario.method })).ok;
};

it.each([
  ['answers 503', ({ success, load }) => success >= 99.9 && load <= 1.05],
  ['refuses connections', ({ success, load }) => success >= 99.9 && load <= 1.05],
  ['answers 503 to POSTs', ({ success, load }) => success >= 99.9 && load <= 1.002],
  ['refuses POSTs', ({ success, load }) => success >= 99.9 && load <= 1.002],
  ['hangs', ({ success, quick }) => success >= 99.9 && quick >= 95],
  ['is down for 20 s', ({ backAfter }) => backAfter <= 10],
  ['fails 1%', ({ atFirstBase }) => atFirstBase >= 95],
])('reaches its figures when the first base %s', async (scene, isReached) => {
  expect(await simulateFailover(FAILOVERS[`the first base ${scene}`], library)).toSatisfy(isReached);
});

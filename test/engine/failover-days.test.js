import { it } from 'vitest';
import { createResilientClient } from '../../src/index.ts';
import { seeded } from '../../tools/simulation/seeded.ts';
import { VirtualClock } from '../../tools/simulation/virtual-clock.ts';
import { dayChecker, failing, seededChoices } from '../support/seeded-days.js';

const [FIRST, SPARE] = ['http://a.invalid/v3/KEY_A/', 'http://b.invalid/v2/KEY_B/'];

/** What the first base does during its outage. `hangs` and `halfBody` are given a promise that never settles. */
const FAULTS = {
  hangs: (never) => never,
  unavailable: () => new Response(null, { status: 503 }),
  deadOrigin: () => new Response(null, { status: 530 }),
  diskFull: () => new Response(null, { status: 507 }),
  redirectLoop: () => Promise.reject(new TypeError('fetch failed', { cause: new Error('redirect count exceeded') })),
  throttles: () => new Response(null, { status: 429, headers: { 'retry-after': '4' } }),
  resets: () => failing('ECONNRESET'),
  refuses: () => failing('ECONNREFUSED', { syscall: 'connect', address: 'a.invalid', port: 80 }),
  badCertificate: () => failing('DEPTH_ZERO_SELF_SIGNED_CERT'),
  halfBody: (never) =>
    new Response(new ReadableStream({ start: (body) => body.enqueue(new Uint8Array(1)), pull: () => never })),
  cutBody: () => new Response(new ReadableStream({ pull: () => failing('UND_ERR_SOCKET') })),
};

/** Calls at one rate, from one a minute to 1,000 a second, before, during and after an outage of the first base. */
function drawDay(seed) {
  const { random, pick, sometimes } = seededChoices(seed, 0.3);
  const gap = pick(60_000, 6000, 500, 20, 1);
  const fault = pick('hangs', 'hangs', ...Object.keys(FAULTS));
  const length = Math.max(gap * pick(3, 12), pick(15_000, 25_000));
  const outage = { from: 2 * gap + 1000, to: 2 * gap + 1000 + length };
  const backBy = outage.to + Math.max(10_000, gap > 1000 ? 60_000 + gap : 0);
  // Calls come in runs at the full rate, so that a busy day stays short.
  const run = Math.max(gap, 1000);
  const perRun = Math.min(run / gap, 6);
  const methods = pick(['GET'], ['PUT'], ['POST'], ['GET', 'PUT', 'POST']);
  const calls = Array.from({ length: Math.ceil(backBy / run) + 3 }, (_, index) =>
    Array.from({ length: perRun }, (__, n) => ({ at: index * run + n * gap, method: pick(...methods) })),
  ).flat();
  const options = {
    ...sometimes({ timeout: pick(800, 3000) }),
    ...sometimes({ deadline: pick(1500, 12_000) }),
    ...sometimes({ maxAttempts: pick(1, 2, 5) }),
    ...sometimes({ idempotencyKey: true }),
    ...sometimes({ hedge: { after: pick(50, 500) } }),
    ...sometimes({ concurrency: { limit: 8 } }),
    ...sometimes({ rate: { limit: 30, per: 1000 } }),
    ...sometimes({ budget: { ratio: 0.1, perSecond: 0 } }),
    ...sometimes({ breaker: { failures: pick(1, 5) } }),
    ...sometimes({ retryAfter: { shared: true } }),
    ...sometimes({ waitOnline: true }),
    ...sometimes({ readBody: true }),
    ...sometimes({ resume: true }),
    ...((fault === 'halfBody' || random() < 0.3) && { idleTimeout: 700 }),
  };
  const callerTimeout = pick(undefined, undefined, 1000);
  const latency = { a: pick(5, 60, 260), b: pick(5, 60) };
  return { seed, gap, fault, outage, backBy, calls, options, callerTimeout, latency, usesTokens: random() < 0.3 };
}

async function runDay({ seed, fault, outage, calls, options, callerTimeout, latency, usesTokens }, failover) {
  const clock = new VirtualClock();
  const wait = (ms) => new Promise((wake) => clock.setTimeout(wake, ms));
  const requests = [];
  const states = [];
  // A token is the time at which it was issued, and lasts 20 s.
  let token = '0';
  const isValid = (header) => clock.now() - header.slice('Bearer '.length) < 20_000;

  async function fetch(url, { method, headers, signal }) {
    const request = { base: url[7], url, method, at: clock.now(), call: Number(/\d+$/.exec(url)?.[0]) };
    requests.push(request);
    const aborted = new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
    aborted.catch((reason) => reason?.name === 'TimeoutError' && (request.timedOutAt = clock.now()));
    const isDown = request.base === 'a' && outage.from <= clock.now() && clock.now() < outage.to;
    const isAllowed = !usesTokens || url.endsWith('refresh') || isValid(headers?.get('authorization') ?? 'Bearer none');
    await Promise.race([wait(latency[request.base]), aborted]);
    if (isDown) return FAULTS[fault](aborted);
    Object.assign(request, { isCarriedOut: isAllowed, answeredAt: clock.now() });
    return new Response(`${clock.now()}`, { status: isAllowed ? 200 : 401 });
  }
  async function renew({ fetch: send }) {
    const response = await send('refresh', { method: 'POST' });
    if (!response.ok) throw new Error('The session is over');
    token = await response.text();
  }
  const client = createResilientClient({
    ...options,
    auth: usesTokens && { token: () => token, renew },
    listeners: failover ? { onFailover: ({ base, state }) => states.push(`${base} ${state}`) } : [],
    baseUrl: FIRST,
    failover,
    fetch,
    clock,
    random: seeded(seed),
    logger: false,
  });
  const ends = calls.map(async ({ at, method }, index) => {
    await wait(at);
    const controller = new AbortController();
    if (callerTimeout) void wait(callerTimeout).then(() => controller.abort(new DOMException('', 'TimeoutError')));
    const result = await client
      .fetch(`orders/${index}`, { method, signal: controller.signal })
      .then(async (response) => (await response.text(), response.status))
      .catch(({ name }) => name);
    return { index, at, method, result, own: requests.filter((one) => one.call === index && one.method === method) };
  });
  await clock.run();
  return { ends: await Promise.all(ends), requests, states };
}

/** For each promise, the cases that broke it. */
async function brokenOn(day) {
  const { outage, backBy, options, fault, usesTokens } = day;
  const alone = await runDay(day, false);
  const { ends, requests, states } = await runDay(day, [SPARE]);
  const atFirst = requests.filter(({ base }) => base === 'a');
  const showsOutage = ({ at, timedOutAt }) =>
    timedOutAt && !atFirst.some(({ answeredAt }) => at <= answeredAt && answeredAt <= timedOutAt);
  const knownDownAt = Math.min(...atFirst.filter(showsOutage).map(({ timedOutAt }) => timedOutAt));
  // A renewal takes time too, and so does the spare's own queue when a backlog moves there.
  const allowed = 300 + (usesTokens ? 300 : 0) + (options.concurrency || options.rate ? 2500 : 0);
  const reachesSpareInTime = ({ at, own }) => own.some((one) => one.base === 'b' && one.at - at <= allowed);
  // Without a spare, a queue may by chance hold such a call until the outage is over.
  const isSentOnce = ({ method }) => options.maxAttempts === 1 || (method === 'POST' && !options.idempotencyKey);
  const wasSentLater = ({ index, own }) => alone.ends[index].own[0].at > own[0]?.at;
  // By then three calls have failed, or one has timed out. While hedged requests win, none times out.
  const isHidden = fault === 'hangs' && options.hedge;
  const movedBy = isHidden ? knownDownAt : outage.from + 4 * Math.max(day.gap, 1000) + (options.timeout ?? 10_000);
  // A base whose bodies die answers HEADs, so writes try it now and then, and the wait after such a trial is long.
  const mayFailTrial = ({ method }) => fault.endsWith('Body') && method !== 'GET';
  // The way back begins when the base is known to be down, which a late timeout can put after the outage.
  const lateBy = knownDownAt < Infinity ? Math.max(knownDownAt - outage.to, 0) : 0;
  // Where reads flow, writes leave the probing to them.
  const nextRead = day.calls.find(({ at, method }) => method === 'GET' && at > backBy + lateBy - 4000);
  const hasReads = day.calls.some(({ method }) => method === 'GET');
  const dueBack = Math.max(backBy + lateBy, hasReads ? (nextRead?.at ?? Infinity) + 1000 : 0);
  return {
    worseOff: ends.filter(
      (end) => alone.ends[end.index].result === 200 && end.result !== 200 && !(isSentOnce(end) && wasSentLater(end)),
    ),
    waitedForBase: ends.filter(
      (end) => fault === 'hangs' && knownDownAt < end.at && end.at < outage.to && !reachesSpareInTime(end),
    ),
    notMoved: ends.filter(
      (end) => end.at > movedBy && end.at < outage.to && end.result !== 200 && !isSentOnce(end) && !mayFailTrial(end),
    ),
    notBack: ends.filter((end) => end.at > dueBack && !mayFailTrial(end) && end.own[0].base !== 'a'),
    carriedOutTwice: ends.filter(
      ({ method, own }) =>
        method === 'POST' && !options.idempotencyKey && own.filter((one) => one.isCarriedOut).length > 1,
    ),
    keyLeaked: requests.filter(({ url, base }) => !url.startsWith(base === 'a' ? FIRST : SPARE)),
    mistold: states.filter((told, index) => told !== `http://a.invalid ${index % 2 ? 'ok' : 'failing'}`),
  };
}

const expectGoodDays = dayChecker(drawDay, brokenOn);

const PROMISE =
  'beside a healthy spare, fails no call that would succeed alone, and has none wait for a base that is down';
it(`${PROMISE}, on a few days`, () => expectGoodDays(0, 60));
it(`${PROMISE}, on many days`, { tags: ['slow'] }, () => expectGoodDays(60, 1200));
it.each([
  ['is slower than the hedge, and its default breaker is still open', 1223],
  ['has a breaker which turns its first trial away', 678],
  ['has a breaker which the probe has not passed', 2268],
  ['has its first timeout after the outage', 2381],
])('goes back to a base that %s', (_, seed) => expectGoodDays(seed, seed + 1));

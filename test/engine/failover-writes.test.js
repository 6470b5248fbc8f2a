import { it } from 'vitest';
import { createResilientClient } from '../../src/index.ts';
import { seeded } from '../../tools/simulation/seeded.ts';
import { VirtualClock } from '../../tools/simulation/virtual-clock.ts';
import { dayChecker, failing, seededChoices } from '../support/seeded-days.js';

// Seeded days on two bases that share one store. No request is lost, and none times out.

/** How the first base turns a request away during an outage. `cutBody` strikes only the answers to GETs. */
const FAULTS = {
  unavailable: () => new Response(null, { status: 503 }),
  deadOrigin: () => new Response(null, { status: 530 }),
  throttles: () => new Response(null, { status: 429, headers: { 'retry-after': '4' } }),
  refuses: () => failing('ECONNREFUSED', { syscall: 'connect', address: 'a.invalid', port: 80 }),
  cutBody: () => new Response(new ReadableStream({ pull: () => failing('UND_ERR_SOCKET') })),
};

const STEPS = {
  read: () => ({ method: 'GET' }),
  put: () => ({ method: 'PUT' }),
  putIfUnchanged: (version) => ({ method: 'PUT', headers: { 'if-match': version } }),
  remove: () => ({ method: 'DELETE' }),
  post: () => ({ method: 'POST' }),
  postWithKey: () => ({ method: 'POST', policy: { idempotencyKey: true } }),
};

/** A few callers, each with a resource of its own, await one call after another while the first base comes and goes. */
function drawDay(seed) {
  const { pick, sometimes } = seededChoices(seed, 0.3);
  const fault = pick(...Object.keys(FAULTS));
  const writes = Object.keys(STEPS).slice(1);
  const steps = [...pick(writes, [pick(...writes)]), ...(fault === 'cutBody' ? ['read'] : pick([], ['read']))];
  const gap = pick(0, 300, 6000, 60_000);
  const calls = Array.from({ length: pick(1, 4) }, () => Array.from({ length: 60 }, () => pick(...steps)));
  const options = {
    ...sometimes({ maxAttempts: pick(1, 2, 5) }),
    ...sometimes({ concurrency: { limit: 2 } }),
    ...sometimes({ rate: { limit: 3, per: 1000 } }),
    ...sometimes({ breaker: { failures: pick(1, 5) } }),
    ...sometimes({ retryAfter: { shared: true } }),
    ...sometimes({ readBody: true }),
    ...sometimes({ idleTimeout: 700 }),
    ...sometimes({ auth: true }),
  };
  const writeTime = { a: pick(50, 600, 2500), b: pick(5, 300) };
  return { seed, fault, gap, calls, options, writeTime, period: Math.max(gap * 16, 9000) };
}

/** The store of both bases. It gives a write's status, and lists the writes that reached it. */
function createStore() {
  const versions = new Map();
  const applied = [];
  function apply(resource, write, { method, headers }) {
    const current = versions.get(resource);
    const isStale = headers.has('if-match') && headers.get('if-match') !== (current ?? 'none');
    let status = isStale ? 412 : 200;
    if (method === 'DELETE') status = versions.delete(resource) ? 204 : 404;
    else if (!isStale) versions.set(resource, write);
    applied.push({ resource, write, status });
    return status;
  }
  return { applied, apply };
}

async function brokenOn({ seed, fault, gap, calls, options, writeTime, period }) {
  const clock = new VirtualClock();
  const wait = (ms) => new Promise((wake) => clock.setTimeout(wake, ms));
  const { applied, apply } = createStore();

  async function answer(url, { method = 'GET', headers }) {
    const [base, resource, write] = [url[7], ...url.split('/').slice(3)];
    const isDown = base === 'a' && clock.now() % period < period / 3;
    if (isDown && (fault !== 'cutBody' || method === 'GET')) return wait(5).then(FAULTS[fault]);
    if (method === 'GET' || method === 'HEAD') return wait(5).then(() => new Response('{}'));
    await wait(writeTime[base]);
    return new Response(null, { status: apply(resource, write, { method, headers: new Headers(headers) }) });
  }
  const client = createResilientClient({
    ...options,
    auth: !!options.auth && { token: () => 'token' },
    baseUrl: 'http://a.invalid/',
    failover: ['http://b.invalid/'],
    // A backend goes on with a write whose client has left.
    fetch: (url, init) =>
      Promise.race([answer(url, init), new Promise((_, reject) => init.signal.addEventListener('abort', reject))]),
    clock,
    random: seeded(seed),
    logger: false,
  });

  const ends = [];
  const callers = calls.map(async (steps, resource) => {
    let version = 'none';
    for (const [write, step] of steps.entries()) {
      const status = await client
        .fetch(`${resource}/${write}`, STEPS[step](version))
        .then(async (response) => (await response.text(), response.status))
        .catch(({ name }) => name);
      if (step !== 'read') {
        ends.push({ resource: `${resource}`, write: `${write}`, step, status });
        if (status < 300) version = step === 'remove' ? 'none' : `${write}`;
      }
      await wait(gap);
    }
  });
  await clock.run();
  await Promise.all(callers);

  const runsOf = ({ resource, write }) => applied.filter((one) => one.resource === resource && one.write === write);
  const isAnswer = ({ status }) => [200, 204, 404, 412].includes(status);
  return {
    notOnce: ends.filter((end) => runsOf(end).length !== (isAnswer(end) ? 1 : 0)),
    outOfOrder: applied.filter((one, index) =>
      applied.slice(0, index).some(({ resource, write }) => resource === one.resource && +write > +one.write),
    ),
    wrongAnswer: ends.filter((end) => end.status === 412 || runsOf(end).some(({ status }) => status !== end.status)),
  };
}

const expectGoodDays = dayChecker(drawDay, brokenOn);

const PROMISE = 'carries out each write once and in order, and gives the caller its own answer';
it(`${PROMISE}, on a few days`, () => expectGoodDays(0, 60));
it(`${PROMISE}, on many days`, { tags: ['slow'] }, () => expectGoodDays(60, 1000));

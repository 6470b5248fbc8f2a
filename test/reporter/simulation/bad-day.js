import { reportsIn } from '../../../fault-server/backend.ts';
import { seeded } from '../../../fault-server/seeded.ts';
import { VirtualClock } from '../../../fault-server/virtual-clock.ts';
import { createResilientClient } from '../../../src/index.ts';
import { createReporter } from '../../../src/reporter/node.ts';

const SECOND = 1000;
const HOUR = 3_600_000;
/** Reports and faults fall within this time, which is under half of the schedule. */
const TROUBLE_FOR = 200 * SECOND;
const SCHEDULE = '2s 5s 10s 30s{14}';
const LONGER_THAN_SCHEDULE = 900 * SECOND;

const MAINTENANCE_PAGE = '<!doctype html><html><body>Back soon</body></html>';
const never = () => new Promise(() => {});

/** Each answers in the backend's place, or lets it answer by calling `backend`. */
const FAULTS = {
  refused: () => Promise.reject(new TypeError('fetch failed')),
  unavailable: () => new Response(null, { status: 503 }),
  broken: () => new Response(null, { status: 500 }),
  notFound: () => new Response(null, { status: 404 }),
  notAllowed: () => new Response(null, { status: 405 }),
  loginRedirect: () => new Response(null, { status: 302, headers: { location: '/login' } }),
  maintenance: () => new Response(MAINTENANCE_PAGE, { headers: { 'content-type': 'text/html' } }),
  silent: never,
  answerLost: ({ backend }) => (backend(), new Response(null, { status: 504 })),
  flaky: ({ backend, random }) => (random() < 0.5 ? backend() : new Response(null, { status: 502 })),
  rateLimit({ backend, window, now }) {
    if (now >= (window.resetAt ?? 0)) Object.assign(window, { resetAt: now + 20 * SECOND, left: 3 });
    const headers = { 'retry-after': String(Math.ceil((window.resetAt - now) / SECOND)) };
    return window.left-- > 0 ? backend() : new Response(null, { status: 429, headers });
  },
};

function drawPlan(random) {
  const below = (limit) => Math.floor(random() * limit);
  const pick = (list) => list[below(list.length)];
  const times = (most) => Array.from({ length: below(most + 1) }, () => below(TROUBLE_FOR)).sort((a, b) => a - b);
  const faults = times(4).map((from) => ({
    kind: pick(Object.keys(FAULTS)),
    from,
    to: from + below(TROUBLE_FOR - from),
  }));
  const outlastsSchedule = random() < 0.15;
  if (outlastsSchedule) faults.push({ kind: pick(['refused', 'broken']), from: 0, to: LONGER_THAN_SCHEDULE });
  const [ids, poisonShare] = [pick([3, 20, 200]), pick([0, 0.05, 0.3])];
  const bursts = [0, ...times(8)].map((at) => ({
    at,
    instances: Array.from({ length: 1 + below(15) }, () => ({
      id: below(ids),
      poison: random() < poisonShare ? pick([422, 500]) : undefined,
    })),
  }));
  return {
    faults,
    outlastsSchedule,
    bursts,
    clockSteps: times(2).map((at) => ({ at, by: pick([-2 * SECOND, -3 * HOUR, 2 * SECOND, HOUR]) })),
    restarts: times(3).map((at) => ({ at, crash: random() < 0.5 })),
    options: { batch: pick([false, { size: 5 }, { size: 100 }]), concurrency: pick([1, 4, 16]) },
  };
}

/** The same store for a process that can crash: from then on nothing that it asks for happens. */
const throughProcess = (store, process_) => ({
  async open(...args) {
    const outbox = await store.open(...args);
    process_.outbox = outbox;
    const call =
      (name) =>
      (...given) =>
        process_.crashed ? never() : outbox[name](...given);
    return new Proxy({}, { get: (_, name) => (name === 'then' ? undefined : call(name)) });
  },
});

/** Runs a reporter through one random day in virtual time, and gives what each side saw. */
export async function simulateBadDay(seed, store) {
  const random = seeded(seed);
  const plan = drawPlan(random);
  const time = new VirtualClock();
  const [acknowledged, arrivals, alerted] = [[], [], new Set()];
  let wallOffset = Date.UTC(2026, 0, 1);

  function receive({ body, headers }) {
    const reports = reportsIn({ body, headers: Object.fromEntries(new Headers(headers)) });
    const status = reports.find(({ instance }) => instance.poison)?.instance.poison;
    if (!status) arrivals.push(...reports);
    return new Response(null, { status: status ?? 204 });
  }

  async function answer(init) {
    await new Promise((resolve) => time.setTimeout(resolve, 5 + random() * 200));
    const now = time.now();
    const fault = plan.faults.find(({ from, to }) => from <= now && now < to);
    const backend = () => receive(init);
    return fault ? FAULTS[fault.kind]({ backend, random, window: fault, now }) : backend();
  }

  function start() {
    const process_ = { crashed: false };
    const clock = {
      now: () => time.now() + wallOffset,
      setTimeout: (callback, ms) => time.setTimeout(() => process_.crashed || callback(), ms),
      clearTimeout: time.clearTimeout,
    };
    const fetch = (_, init) => (process_.crashed ? never() : answer(init));
    process_.reporter = createReporter({
      ...plan.options,
      url: 'http://backend.invalid/runs',
      name: 'runs',
      store: throughProcess(store, process_),
      client: createResilientClient({ fetch, clock }),
      backoff: SCHEDULE,
      alert: ({ key }) => (process_.crashed ? never() : void alerted.add(key)),
      logger: false,
      clock,
      random,
    });
    return process_;
  }

  let running = start();
  function restart(crash) {
    if (crash) running.crashed = true;
    void (crash ? running.outbox?.close() : running.reporter.close({ timeout: 0 }));
    running = start();
  }
  let made = 0;
  function report(facts) {
    const instance = { ...facts, n: made++ };
    void running.reporter.report(instance).then(({ key }) => acknowledged.push({ key, ...instance }));
  }
  for (const { at, instances } of plan.bursts) time.setTimeout(() => instances.forEach(report), at);
  for (const { at, by } of plan.clockSteps) time.setTimeout(() => (wallOffset += by), at);
  for (const { at, crash } of plan.restarts) time.setTimeout(() => restart(crash), at);

  await time.run(TROUBLE_FOR);
  const isOver = ({ pending, owedAlerts }) => !pending && !owedAlerts;
  while (!isOver(await running.reporter.health()) && time.now() < 6 * HOUR) await time.run(30 * SECOND);
  const dead = await Array.fromAsync(running.reporter.deadLetters());
  const { pending } = await running.reporter.close({ timeout: 0 });
  return { plan, made, acknowledged, arrivals, alerted, dead, pending };
}

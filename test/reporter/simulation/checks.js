import { LEASE, SECOND, STALL_AFTER } from './plan.js';

/** A sender looks at the store at least this often, and so learns what another has done. */
const LOOK_EVERY = 5 * SECOND;

const overlaps = (spell, from, to) => spell.from <= to && from <= spell.to;
const byId = (instances) => [...Map.groupBy(instances, ({ id }) => id).values()];
const requestsWith = ({ requests }, key) => requests.filter(({ keys }) => keys.includes(key));
const deliveries = ({ requests }) => requests.filter(({ status }) => status === 204);
const stepsClock = ({ plan }, from, to) => plan.clockSteps.some(({ at }) => from <= at && at <= to);

/** The promise: a report is delivered or its owner told, in order for its id, and the last one has the latest time. */
function promise(day) {
  const { plan, world, reports, arrivals, alerted, dead, redriven } = day;
  const held = new Map(arrivals.map(({ key, instance, reportedAt }) => [key, { ...instance, key, at: reportedAt }]));
  const deadKeys = new Set(dead.map(({ key }) => key));
  const mayBeReplaced = ({ id, n, key }) =>
    world.keepsOrder &&
    plan.options.keep === 'latest' &&
    reports.some((other) => other.id === id && (other.n > n || (other.n < n && redriven.has(key))));
  // A sender that thaws may send what has since been given up or replaced. Its time still shows that it is old.
  const inTurn = ({ key }) => !redriven.has(key) && !requestsWith(day, key).some(({ host }) => host.frozen);
  const histories = world.keepsOrder ? byId(held.values()) : [];
  const lastBy = (history, member) => history.reduce((last, one) => (one[member] > last[member] ? one : last));
  return {
    pending: day.healths.slice(-1).filter(({ pending }) => pending),
    lost: reports.filter(
      (one) => !held.has(one.key) && !mayBeReplaced(one) && !(deadKeys.has(one.key) && alerted.has(one.key)),
    ),
    outOfOrder: histories
      .map((history) => history.filter(inTurn))
      .filter((history) => history.some(({ n }, index) => n < history[index - 1]?.n)),
    stale: histories.filter((history) => lastBy(history, 'at') !== lastBy(history, 'n')),
    healthyButDead: plan.outlastsSchedule
      ? []
      : dead.filter(({ instance, reason }) => !instance.poison && reason !== 'skipped'),
  };
}

/** Rule 1: a first try is a real request, so no report dies unsent or waits while nothing is being sent. */
function firstTries(day) {
  const { plan, world, reports, requests, dead, pauses, redriven } = day;
  const reaction = 2 * SECOND + world.slack;
  const excuses = [
    ...requests.map(({ host, from, to, wait = 0 }) => ({ from, to: Math.min(to + wait, host.crashedAt ?? Infinity) })),
    ...pauses.map(({ calledAt, to }) => ({ from: calledAt, to })),
    ...plan.restarts.map(({ at, crash }) => ({
      from: at,
      to: at + world.leasesToTakeOver(crash) * LEASE + LOOK_EVERY,
    })),
    ...plan.freezes.map(({ from, to }) => ({ from, to: to + LOOK_EVERY })),
    ...plan.clockSteps.map(({ at }) => ({ from: at, to: at + LEASE })),
  ];
  function waitedInVain({ key, at, delay }) {
    const sentAt = requestsWith(day, key)[0]?.from ?? 0;
    for (let time = at + delay + reaction; time < sentAt; time += SECOND) {
      if (!excuses.some((spell) => overlaps(spell, time - reaction, time))) return true;
    }
    return false;
  }
  return {
    diedUnsent: dead.filter(({ key, reason }) => reason !== 'skipped' && !requestsWith(day, key).length),
    waitedForOthers: byId(reports)
      .map(([first]) => first)
      .filter((first) => !redriven.has(first.key) && waitedInVain(first)),
  };
}

/** Rule 2: a queue that does not move is told, once, and `health()` names the cause. */
function standstills(day) {
  const { world, requests, healths, notices, warnings, pauses, redriven } = day;
  const patience = STALL_AFTER + LEASE + 2 * LOOK_EVERY + world.slack;
  const isDelivering = (from, to) => deliveries(day).some((request) => overlaps(request, from, to));
  /** A report failed long ago and is tried again later, and in between nothing was delivered or paused. */
  const standsStill = ({ at }) =>
    requests.some(
      ({ keys, to: failedAt }) =>
        failedAt < at - patience &&
        keys.some((key) => !redriven.has(key) && requestsWith(day, key).at(-1).from > at + world.slack) &&
        !isDelivering(failedAt - SECOND - world.slack, at + world.slack) &&
        !stepsClock(day, failedAt, at) &&
        !day.plan.restarts.some((restart) => Math.abs(restart.at - failedAt) <= SECOND + world.slack) &&
        !pauses.some(({ calledAt, to }) => overlaps({ from: calledAt, to }, failedAt, at + world.slack)),
    );
  // A death lets the next report of its id begin, with a stall of its own.
  const hasJustDied = (at) => [...day.alerted.values()].some((diedAt) => at - patience < diedAt && diedAt <= at);
  const still = healths.filter(standsStill);
  const told = warnings.filter(({ line }) => /has delivered nothing|has been held back/.test(line));
  return {
    untold: still.filter(({ at }) => notices.findLast((notice) => notice.at <= at)?.state !== 'stalled'),
    withoutCause: still.filter(({ at, state, cause }) => !cause || (state !== 'stalled' && !hasJustDied(at))),
    toldTwice: told.filter(({ at }, index) => index > 0 && !isDelivering(told[index - 1].at - world.slack, at)),
  };
}

/** Rule 3: no request begins once a pause or a throttle is known, and what was delivered is not sent again. */
function holds(day) {
  const { world, requests, pauses } = day;
  const knownTo = (host, pause) =>
    host === pause.host ? pause.from : Math.max(pause.from, host.frozen?.to ?? 0) + LOOK_EVERY + world.slack;
  const throttles = requests.filter(({ wait }) => wait);
  const breaks = ({ host, from }, throttle) =>
    host === throttle.host &&
    from > throttle.to + world.slack / 10 &&
    from < throttle.to + throttle.wait - world.slack / 10 &&
    !stepsClock(day, throttle.to, from) &&
    !pauses.some(({ to }) => throttle.to - LOOK_EVERY <= to && to <= from);
  const wasCutOff = ({ host, from, to }) =>
    (host.frozen && overlaps(host.frozen, from - world.slack, to + world.slack)) ||
    (host.crashedAt ?? Infinity) <= to + world.slack ||
    (world.slack > 0 && day.closes.some((closing) => closing.host === host && closing.from <= to + world.slack));
  const isRepeated = ({ keys, to }) =>
    requests.some((later) => later.from > to && !later.host.frozen && later.keys.some((key) => keys.includes(key)));
  return {
    sentWhilePaused: requests.filter(({ host, from }) =>
      pauses.some((pause) => knownTo(host, pause) < from && from < pause.to),
    ),
    sentWhileThrottled: requests.filter((request) => throttles.some((throttle) => breaks(request, throttle))),
    sentAgain: deliveries(day).filter((request) => !wasCutOff(request) && isRepeated(request)),
  };
}

/** Rule 4: `close` returns on time, and leaves no timer, request or connection. */
function closing({ world, closes, requests }) {
  return {
    closedLate: closes.filter(({ from, to }) => to - from > 2 * world.slack),
    leftRunning: closes.filter(({ host }) => host.running.size > 0),
    sentAfterClose: closes.filter(({ host, to }) =>
      requests.some((request) => request.host === host && request.from > to),
    ),
  };
}

/** What went wrong on a day, as the first case of each kind. It is empty after a day on which all rules held. */
export function brokenRules(day) {
  const found = { ...promise(day), ...firstTries(day), ...standstills(day), ...holds(day), ...closing(day) };
  const describe = (one) => JSON.stringify(one, (name, value) => (name === 'host' ? undefined : value));
  return Object.fromEntries(
    Object.entries(found).flatMap(([name, [first]]) => (first ? [[name, describe(first)]] : [])),
  );
}

import type { Call } from '../../engine/call.ts';
import type { Feature } from '../../engine/chain.ts';
import { BaseHealth } from '../../engine/guards/base-health.ts';
import type { Permit } from '../../engine/guards/guard.ts';
import { isSkipped, type Failed } from '../../engine/outcome.ts';
import { isOnListedOrigin, preferredBase } from '../../policy/failover.ts';
import type { RequestTask, Sender } from '../request-task.ts';
import { initOf } from '../platform/foreign-fetch.ts';

/** A base, as one call sees it. */
interface Base {
  href: string;
  /** The name of its guards: its origin, unless an earlier base has that too. */
  origin: string;
  /** When the backoff, or its own Retry-After, lets the call come back to it. */
  readyAt?: number;
}

/** A call's way through the bases. */
interface Trip {
  /** The URL that the caller gave. */
  url: string;
  bases: Base[];
  /** The base of the latest request, and that of the next one, once it is chosen. */
  current: Base;
  upcoming?: Base;
}

/** By a call's attributes, which the calls that resume its body share. */
const trips = new WeakMap<object, Trip>();

const taskOf = (call: Call<Response>): RequestTask => call.task as RequestTask;

/** One of ky's hooks may have put another Request in the place of the caller's. */
const givenUrl = (call: Call<Response>, trip: Trip): string => taskOf(call).replay.target.request?.url ?? trip.url;

function tripOf(call: Call<Response>): Trip | undefined {
  const trip = call.policy.failover && trips.get(call.attributes);
  return trip && givenUrl(call, trip).startsWith(trip.bases[0]!.href) ? trip : undefined;
}

function pointAt(call: Call<Response>, trip: Trip, { href, origin }: Base): void {
  const url = href + givenUrl(call, trip).slice(trip.bases[0]!.href.length);
  Object.assign(taskOf(call).replay.target, { url, origin });
}

/** Makes a base the upcoming one, and gives its health, or nothing if its breaker refuses. */
function consider(call: Call<Response>, trip: Trip, base: Base): BaseHealth | undefined {
  trip.upcoming = base;
  const guards = call.stages.guards(call);
  return guards.some((guard) => guard.check?.(call)) ? undefined : guards.find((guard) => guard instanceof BaseHealth);
}

/** The first base that is not failing. If all are, the call goes where it would go without `failover`. */
function firstBase(call: Call<Response>, trip: Trip): Base {
  const isRepeatable = call.task.mayRepeat() && call.policy.maxAttempts > 1;
  return (
    trip.bases.find((base) => consider(call, trip, base)?.takes(call.now(), isRepeatable)) ??
    trip.bases.find((base) => consider(call, trip, base)) ??
    trip.current
  );
}

/**
 * The next base in turn. It passes over one that the call cannot wait for, and one that is failing while the current
 * base has worked since, so that a dead base costs a shaky one no attempts.
 */
function nextBase(call: Call<Response>, trip: Trip): Base {
  const { bases, current } = trip;
  const now = call.now();
  const healthIfInTime = (base: Base): BaseHealth | undefined =>
    (base.readyAt ?? now) - now < call.remaining() ? consider(call, trip, base) : undefined;
  const own = healthIfInTime(current);
  const at = bases.indexOf(current);
  const isWorthIt = (base: Base): unknown => {
    const health = healthIfInTime(base);
    return health && (!own?.hasOutlasted(health) || health.takes(now, call.task.mayRepeat()));
  };
  return [...bases.slice(at + 1), ...bases.slice(0, at)].find(isWorthIt) ?? current;
}

/** A request that may not be repeated stays with a base that it has reached. A body that is resumed tries its own first. */
function mayMove(task: RequestTask, failure: Failed<Response>): boolean {
  if (!task.sent) return isSkipped(failure);
  return task.mayRepeat() || (failure.kind === 'threw' && failure.health === 'bad');
}

/** A Request cannot change its URL, so one that goes to another base is made anew. */
export const toOtherBase: Sender = (fetch, { url, policy, replay }) =>
  policy.failover && (replay.target.request?.url ?? url) !== url
    ? async (request, init) => fetch(new Request(url, await initOf(request as Request, init!, replay.once)), init)
    : fetch;

/** `failover`. It goes inside `hedge`, and outside the guards and all that sets a wait. */
export const failover = (baseUrl: string | undefined): Feature<Response> => ({
  admit(next, call, permits) {
    const others = call.policy.failover;
    if (!others) return next(call, permits);
    const task = taskOf(call);
    if (!trips.has(call.attributes)) {
      const bases = [preferredBase(baseUrl), ...others].map((href, index, all): Base => {
        const { origin } = new URL(href);
        return { href, origin: isOnListedOrigin(all.slice(0, index), origin) ? href : origin };
      });
      trips.set(call.attributes, { url: task.url, bases, current: bases[0]! });
    }
    const trip = tripOf(call);
    if (trip) {
      let base = trip.upcoming ?? (task.sent ? trip.current : firstBase(call, trip));
      // A breaker may have opened during the wait.
      if (task.mayRepeat() && !consider(call, trip, base))
        base = trip.bases.find((one) => !(one.readyAt! > call.now()) && consider(call, trip, one)) ?? base;
      pointAt(call, trip, (trip.upcoming = trip.current = base));
    }
    return next(call, permits);
  },
  guards(next, call) {
    const trip = tripOf(call);
    if (!trip) return next(call);
    // Only a twin asks before a base is chosen.
    pointAt(call, trip, (trip.upcoming ??= nextBase(call, trip)));
    const guards = next(call);
    pointAt(call, trip, trip.current);
    return guards;
  },
  run(next, call, permits) {
    const trip = tripOf(call);
    if (!trip) return next(call, permits);
    const base = trip.upcoming ?? nextBase(call, trip);
    const arrive = (): void => pointAt(call, trip, (trip.current = base));
    arrive();
    trip.upcoming = undefined;
    // Among twins, what is told of an outcome names the base that it came from.
    const withBase = (permit: Permit): Permit => ({
      ...permit,
      end(outcome) {
        if (outcome && outcome.kind !== 'stopped') arrive();
        permit.end(outcome);
      },
    });
    return next(call, permits.map(withBase));
  },
  plan(next, call, failure) {
    const trip = tripOf(call);
    if (!trip) return next(call, failure);
    const { current } = trip;
    const asked = failure.retryAfter;
    const { max = 0 } = call.policy.retryAfter || {};
    current.readyAt = asked && (asked > max ? Infinity : call.now() + asked);
    trip.upcoming = mayMove(taskOf(call), failure) ? nextBase(call, trip) : current;
    return next(call, trip.upcoming === current ? failure : { ...failure, retryAfter: undefined });
  },
  async backoff(next, call, failure) {
    const wait = await next(call, failure);
    const trip = tripOf(call);
    if (!trip || wait === undefined || trip.upcoming === trip.current) return wait;
    trip.current.readyAt ??= call.now() + wait;
    return Math.max((trip.upcoming!.readyAt ?? -Infinity) - call.now(), 0);
  },
});

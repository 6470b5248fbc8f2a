import type { Clock } from '../../policy/clock.ts';
import type { Policy } from '../../policy/policy.ts';
import { BoundedMap } from '../collections/bounded-map.ts';
import type { Guard, GuardedCall, GuardSource } from './guard.ts';

/** An endpoint rule, with the options that it sets itself. */
export interface Endpoint {
  rule?: string;
  own: Partial<Record<string, unknown>>;
}

/** The guards that calls to one origin share, each made when it is first needed. */
type Origin = Map<object, Pick<Guard, 'inUse'>>;

/** The guards of the 1,000 most recently used origins. An endpoint with its own guard counts as an origin. */
export class Origins {
  readonly known = new BoundedMap<string, Origin>(1000, (origin) =>
    [...origin.values()].some((guard) => guard.inUse?.()),
  );
  /** The result of the last lookup, since most calls go where the one before went. */
  declare latest?: { policy: Policy; name: string; guards: Guard[] };

  #latestTime = -Infinity;
  #latestClock?: Clock;

  /** The guards that a call has to pass at an origin. */
  guardsFor(
    call: GuardedCall,
    { features, endpoint }: { features: readonly GuardSource[]; endpoint?: Endpoint },
    name = '',
  ): readonly Guard[] {
    const { policy } = call;
    // A call that has only just begun need not read the clock again.
    const now = call.last || call.started < this.#latestTime ? call.now() : call.started;
    // A clock goes back when a test removes its fake timers. The guards' state from before then would never expire.
    if (now < this.#latestTime && policy.clock === this.#latestClock) {
      this.known.clear();
      this.latest = undefined;
    }
    this.#latestTime = now;
    this.#latestClock = policy.clock;
    if (this.latest?.policy === policy && this.latest.name === name) return this.latest.guards;
    const guards = features.flatMap(({ key, guardFor, isPerEndpoint }) =>
      guardFor
        ? this.sharedAt(isPerEndpoint && endpoint?.own[key] ? endpoint.rule + name : name, guardFor(policy))
        : [],
    );
    this.latest = { policy, name, guards };
    return guards;
  }

  /** The one instance of a class that the calls to an origin share. */
  sharedAt<S extends object>(name: string, Class: new () => S): S {
    const origin = this.known.put(name, this.known.get(name) ?? new Map());
    if (!origin.has(Class)) origin.set(Class, new Class());
    return origin.get(Class) as S;
  }
}

/** Forgets every guard except those in use, since forgetting one of those would let its limit be exceeded. */
export function resetGuards(origins: Origins): void {
  origins.latest = undefined;
  for (const origin of origins.known.values()) {
    for (const [key, guard] of origin) if (!guard.inUse?.()) origin.delete(key);
  }
}

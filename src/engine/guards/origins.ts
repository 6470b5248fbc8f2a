import type { Policy } from '../../policy/policy.ts';
import { BoundedMap } from '../bounded-map.ts';
import type { Guard, GuardClass, GuardedCall } from './guard.ts';

/** An endpoint rule, with the options that it sets itself. */
export interface Endpoint {
  rule?: string;
  own: Partial<Record<keyof Policy, unknown>>;
}

/** The guards that calls to one origin share, each made when it is first needed. */
type Origin = Map<GuardClass, Guard>;

/** The 1,000 origins used last. An endpoint with a guard of its own counts as one more. */
export class Origins {
  /** By their place. */
  #classes: GuardClass[] = [];
  readonly known = new BoundedMap<string, Origin>(1000, (origin) =>
    [...origin.values()].some((guard) => guard.inUse?.()),
  );
  /** Most calls go where the one before went. */
  declare latest?: { policy: Policy; name: string; guards: Guard[] };

  #latestTime = -Infinity;

  /** Makes these guards available to policies. */
  add(classes: readonly GuardClass[]): this {
    for (const Class of classes) this.#classes[Class.place] = Class;
    return this;
  }

  /** The guards that a call has to pass now. */
  guardsFor(call: GuardedCall, endpoint?: Endpoint): readonly Guard[] {
    const { policy } = call;
    const name = call.task.origin ?? '';
    // A call that has only just begun is spared another look at the clock.
    const now = call.last || call.started < this.#latestTime ? call.now() : call.started;
    // A clock goes back when a test puts its fake timers away. What guards have learned under it would not expire.
    if (now < this.#latestTime) {
      this.known.clear();
      this.latest = undefined;
    }
    this.#latestTime = now;
    if (this.latest?.policy === policy && this.latest.name === name) return this.latest.guards;
    const guards = this.#classes
      .filter((Class) => Class.appliesTo(policy))
      .map((Class) => {
        const key = endpoint?.own[Class.endpointOption!] ? endpoint.rule + name : name;
        const origin = this.known.put(key, this.known.get(key) ?? new Map());
        if (!origin.has(Class)) origin.set(Class, new Class());
        return origin.get(Class)!;
      });
    this.latest = { policy, name, guards };
    return guards;
  }
}

/** Forgets every guard but those whose limit would then be exceeded. */
export function resetGuards(origins: Origins): void {
  origins.latest = undefined;
  for (const origin of origins.known.values()) {
    for (const [key, guard] of origin) if (!guard.inUse?.()) origin.delete(key);
  }
}

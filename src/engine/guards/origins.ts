import type { Policy } from '../../policy/policy.ts';
import { BoundedMap } from '../bounded-map.ts';
import type { Guard } from './guard.ts';
import { GUARDS } from './list.ts';

/** An endpoint rule, with the options that it sets itself. */
export interface Endpoint {
  rule?: string;
  own: Partial<Record<keyof Policy, unknown>>;
}

/** The guards that calls to one origin share, each made when it is first needed. */
class Origin {
  readonly name: string;
  #guards: (Guard | undefined)[] = [];

  constructor(name: string) {
    this.name = name;
  }

  /** The guard at this place in `GUARDS`. */
  guard(index: number): Guard {
    return (this.#guards[index] ??= new GUARDS[index]!(this.name));
  }

  inUse(): boolean {
    return this.#guards.some((guard) => guard?.inUse?.());
  }

  reset(): void {
    this.#guards = this.#guards.map((guard) => (guard?.inUse?.() ? guard : undefined));
  }
}

/** The 1,000 origins used last. An endpoint with a guard of its own counts as one more. */
export class Origins {
  #known = new BoundedMap<string, Origin>(1000, (origin) => origin.inUse());
  /** Most calls go where the one before went. */
  #latest?: { policy: Policy; name: string; guards: Guard[] };

  #get(name: string, rule = ''): Origin {
    return this.#known.put(rule + name, this.#known.get(rule + name) ?? new Origin(name));
  }

  /** Forgets every guard but those whose limit would then be exceeded. */
  reset(): void {
    this.#latest = undefined;
    for (const origin of this.#known.values()) origin.reset();
  }

  /** The guards that a call under this policy has to pass. */
  guardsFor(policy: Policy, name: string, endpoint?: Endpoint): readonly Guard[] {
    if (this.#latest?.policy === policy && this.#latest.name === name) return this.#latest.guards;
    const origin = this.#get(name);
    const guards: Guard[] = [];
    GUARDS.forEach(({ appliesTo, endpointOption }, index) => {
      if (!appliesTo(policy)) return;
      const hasOwnGuard = endpointOption && endpoint?.own[endpointOption];
      guards.push((hasOwnGuard ? this.#get(name, endpoint.rule) : origin).guard(index));
    });
    this.#latest = { policy, name, guards };
    return guards;
  }
}

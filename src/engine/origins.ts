import { BoundedMap } from './bounded-map.ts';
import { Breaker } from './breaker.ts';
import { Budget } from './budget.ts';
import { Limiter } from './limiter.ts';

/** What calls to one origin share. An endpoint with its own breaker or limit has a second one of these. */
export class Origin {
  readonly name: string;
  readonly breaker = new Breaker();
  readonly budget = new Budget();
  readonly limiter = new Limiter();
  /** When a shared Retry-After is over. */
  pausedUntil = -Infinity;

  constructor(name: string) {
    this.name = name;
  }
}

/** The 1,000 origins used last. One with attempts holding slots is kept, or its limit would be exceeded. */
export class Origins {
  #known = new BoundedMap<string, Origin>(1000, (origin) => origin.limiter.active);
  #newest?: Origin;

  get(name: string, rule = ''): Origin {
    if (!rule && name === this.#newest?.name) return this.#newest;
    const origin = this.#known.put(rule + name, this.#known.get(rule + name) ?? new Origin(name));
    this.#newest = rule ? undefined : origin;
    return origin;
  }
}

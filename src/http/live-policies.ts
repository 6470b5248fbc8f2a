import { logLine } from '../engine/observers/log-line.ts';
import { mergeLayers } from '../policy/layers.ts';
import { checkPolicies, type CheckedPolicies } from './routing/checked-policies.ts';
import type { Policies } from './routing/fields.ts';

/** A configurable client's policies. A parent holds no reference to a child, so the child checks it at each call. */
export class LivePolicies {
  #inherit: () => Policies;
  #layOver: (inherited: Policies) => Policies;
  #baseUrl?: string;
  #inherited: Policies;
  #configured: Policies = {};
  #current: CheckedPolicies;

  /** `inherit` gives the same object until the parent changes. `layOver` puts the client's own options on top. */
  constructor(inherit: () => Policies, layOver: (inherited: Policies) => Policies, baseUrl?: string) {
    this.#inherit = inherit;
    this.#layOver = layOver;
    this.#baseUrl = baseUrl;
    this.#inherited = inherit();
    this.#current = this.#check({});
  }

  #check(configured: Policies): CheckedPolicies {
    return checkPolicies(mergeLayers(this.#layOver(this.#inherited), configured), this.#baseUrl);
  }

  configure(configured: Policies): void {
    this.current();
    this.#current = this.#check(configured);
    this.#configured = configured;
  }

  readonly current = (): CheckedPolicies => {
    const inherited = this.#inherit();
    if (inherited === this.#inherited) return this.#current;
    this.#inherited = inherited;
    try {
      this.#current = this.#check(this.#configured);
    } catch (error) {
      const problem = `an extended client keeps its policies, since its parent's new ones do not fit its own: ${Object(error).message}`;
      logLine(this.#current.router('GET').policy().logger, problem, 'warn');
    }
    return this.#current;
  };
}

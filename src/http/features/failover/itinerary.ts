import { callState } from '../../../engine/call/call-state.ts';
import { guardsAt } from '../../../engine/features/admission.ts';
import type { RequestCall } from '../../request-task.ts';
import { directoryOf } from '../../request/url.ts';
import { BaseHealth } from './base-health.ts';
import { isOnListedOrigin, preferredBase, rebase } from './bases.ts';
import { pickBase, type Candidate, type Situation } from './pick-base.ts';

/** A base, as one call sees it. */
export interface Base extends Candidate {
  href: string;
  /** The key of the base's guards: its origin, or its `href` if an earlier base has the same origin. */
  origin: string;
  health: BaseHealth;
  hasBeenTried?: boolean;
  /** Set once the call has considered probing this base, which it does at most once. */
  hasBeenPassedOver?: boolean;
  /** The base has failed the call in a way that no retry mends. */
  isRuledOut?: boolean;
}

/** One call's failover state: its bases, the current one and the next. */
export class Itinerary {
  readonly bases: Base[];
  /** The base of the latest request. */
  current: Base;
  /** The choice for the next request, once it is made. */
  upcoming?: { base: Base; wait: number };
  /** For a call that resumes a body: the base that sent the first part. */
  resumesFrom?: Base;
  /** Stops watching the base that the call is queued for. */
  leaveQueue?: () => void;
  #call: RequestCall;
  #url: string;

  constructor(call: RequestCall) {
    const { task, policy, shared } = call;
    const hrefs = [preferredBase(task.client.baseUrl), ...(policy.failover as string[])];
    this.#call = call;
    this.#url = task.url;
    this.bases = hrefs.map((href, index) => {
      const { origin } = new URL(href);
      const health = shared.origins!.sharedAt(href, BaseHealth);
      return { href, health, origin: isOnListedOrigin(hrefs.slice(0, index), origin) ? href : origin };
    });
    this.current = this.bases[0]!;
    if (!task.parent?.policy.failover) return;
    // A call that resumes a body or renews a token begins at the base that has just answered.
    const parent = anyItineraryOf(task.parent);
    const base = this.bases.find(({ href }) => href === parent.current.href);
    this.upcoming = base && { base, wait: 0 };
    if (task.url !== task.parent.task.url) return;
    this.#url = parent.#url;
    this.current = this.resumesFrom = base ?? this.current;
  }

  /** The call's URL at a base, if it is below `baseUrl`. Not cached, since a ky hook may replace the Request. */
  urlAt({ href }: Base): string | undefined {
    const given = this.#call.task.replay.target.request?.url ?? this.#url;
    const home = this.bases[0]!.href;
    if (!given.startsWith(directoryOf(home))) return undefined;
    return href === home ? given : rebase(given, home, href);
  }

  /** Has the task's next request go to a base, and has logs and listeners name that base. */
  pointAt(base: Base): void {
    this.current = base;
    Object.assign(this.#call.task.replay.target, { url: this.urlAt(base), origin: base.origin });
  }

  pick(after?: Pick<Situation<Base>, 'failed' | 'planned'>): { base: Base; wait: number } {
    return pickBase({ now: this.#call.now(), bases: this.bases, isUsable: (base) => this.isUsable(base), ...after });
  }

  /** Settles where the next request goes. */
  choose(choice: { base: Base; wait: number }): { base: Base; wait: number } {
    this.#call.task.isNewAtOrigin = !choice.base.hasBeenTried;
    return (this.upcoming = choice);
  }

  /** The time until a new call would find a working base other than the current one. It may be negative. */
  timeUntilOtherBase(): number {
    const others = this.bases.filter(
      (one) => one !== this.current && !one.health.down && !this.#isRefusedByBreaker(one),
    );
    return Math.min(...others.map(({ health }) => health.waitUntil)) - this.#call.now();
  }

  #isRefusedByBreaker({ origin }: Base): boolean {
    return guardsAt(this.#call, origin).some((guard) => guard.check?.(this.#call));
  }

  /** Whether the call could wait for a base, and its breaker would let the call in. */
  isUsable(base: Base): boolean {
    const { health, readyAt = -Infinity, isRuledOut } = base;
    const call = this.#call;
    const { retryAfter } = call.policy;
    const pausesTooLong = retryAfter && retryAfter.shared && health.waitUntil - call.now() > retryAfter.max;
    return !isRuledOut && !pausesTooLong && !this.#isRefusedByBreaker(base) && readyAt - call.now() < call.remaining();
  }
}

const anyItineraryOf = callState((call: RequestCall) => new Itinerary(call));

/** The call's itinerary, unless its URL is not below `baseUrl`. */
export function itineraryOf(call: RequestCall): Itinerary | undefined {
  const itinerary = anyItineraryOf(call);
  return itinerary.urlAt(itinerary.bases[0]!) ? itinerary : undefined;
}

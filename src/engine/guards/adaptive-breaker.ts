import type { BreakerState, FailureReason } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import { ADAPTIVE_BREAKER } from '../../policy/resolve.ts';
import { healthOf, timedOut, type Outcome, type Stopped } from '../outcome.ts';
import { announceState, circuitOpen } from './breaker-notices.ts';
import { FailingRoutes } from './failing-routes.ts';
import type { Guard, GuardedCall, Permit } from './guard.ts';

const { failures: FEWEST_FAILURES, window: MEMORY, resetTimeout: PROBE_GAP } = ADAPTIVE_BREAKER;
/** Within its first second a run needs more failures, as one burst of calls can bring the fewest. */
const FIRST_SECOND = 1000;
const FEWEST_IN_FIRST_SECOND = 100;
/** A run that lasts this long is an outage, whatever came before it. */
const LONGEST_BLIP = 5000;
const REFUSALS_PER_PROBE = 50;

/** The failures since the last success. */
interface Run {
  began: number;
  lastFailedAt: number;
  /** Attempts that failed, and those refused, which would have. */
  length: number;
  routes: FailingRoutes;
}

interface Open {
  probes: number;
  nextProbeAt: number;
  refusalsSinceProbe: number;
  lastCallAt: number;
  /** Until then every call is admitted, unless one fails first. */
  trustedUntil: number;
}

/**
 * The default breaker. It opens on a run of failures twice as long as those that have lately ended by themselves, so an
 * origin that serves some calls keeps getting all of them. While open it probes often, and any success closes it.
 */
export class AdaptiveBreakerGuard implements Guard {
  static readonly endpointOption = 'breaker';
  static appliesTo = ({ breaker }: Policy): boolean => breaker === ADAPTIVE_BREAKER;

  #origin: string;
  #successes = 0;
  #run?: Run;
  #open?: Open;
  #longestBlip = { length: 0, endedAt: 0 };

  constructor(origin: string) {
    this.#origin = origin;
  }

  get breakerState(): BreakerState {
    if (!this.#open) return 'closed';
    return this.#open.probes ? 'half-open' : 'open';
  }

  check(call: GuardedCall): Stopped | undefined {
    const open = this.#open;
    if (!open) return undefined;
    const now = call.now();
    // After a quiet spell nothing is known, and a burst of calls must not fail for an outage that may be over.
    if (now - open.lastCallAt >= PROBE_GAP) open.trustedUntil = now + PROBE_GAP;
    open.lastCallAt = now;
    const probeIsDue = now >= open.nextProbeAt || open.refusalsSinceProbe >= REFUSALS_PER_PROBE;
    if (probeIsDue || now < open.trustedUntil || this.#run!.routes.deservesTry(call.task, now, PROBE_GAP)) {
      return undefined;
    }
    open.refusalsSinceProbe++;
    this.#run!.length++;
    return circuitOpen(call, open.nextProbeAt - now);
  }

  admit(call: GuardedCall): Permit | Stopped {
    const open = this.#open;
    if (!open) return this.#permit(call);
    const refusal = this.check(call);
    if (refusal) return refusal;
    const now = call.now();
    this.#run!.routes.addProbe(call.task, now);
    open.nextProbeAt = now + PROBE_GAP;
    open.refusalsSinceProbe = 0;
    open.probes++;
    const permit = this.#permit(call, open);
    if (open.probes === 1) announceState(call, this.#origin, 'half-open');
    return permit;
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.#open ? undefined : this.#permit(call);
  }

  refuseRetry(call: GuardedCall, wait: number): FailureReason | undefined {
    return this.#open && this.#open.nextProbeAt - call.now() > wait ? 'circuit-open' : undefined;
  }

  #permit(call: GuardedCall, probing?: Open): Permit {
    const successesBefore = this.#successes;
    return {
      kind: 'permit',
      end: (outcome) => {
        const before = this.breakerState;
        const health = healthOf(outcome);
        if (probing) probing.probes--;
        if (health === 'good') this.#addSuccess(call);
        // A failure that began before the last success is old news.
        else if (health === 'bad' && successesBefore === this.#successes) this.#addFailure(call, outcome);
        if (this.breakerState !== before) announceState(call, this.#origin, this.breakerState);
      },
    };
  }

  #addSuccess(call: GuardedCall): void {
    this.#successes++;
    if (!this.#run) return;
    const now = call.now();
    const { began, length } = this.#run;
    if (now - began < LONGEST_BLIP && length > this.#usualBlip(now)) this.#longestBlip = { length, endedAt: now };
    this.#run = undefined;
    this.#open = undefined;
  }

  #addFailure(call: GuardedCall, outcome?: Outcome<unknown>): void {
    const now = call.now();
    const forgotten = !this.#open && this.#run && now - this.#run.lastFailedAt > MEMORY;
    if (!this.#run || forgotten) this.#run = { began: now, lastFailedAt: now, length: 0, routes: new FailingRoutes() };
    const run = this.#run;
    run.lastFailedAt = now;
    run.length++;
    run.routes.addFailure(call.task, now);
    if (this.#open) this.#open.trustedUntil = now;
    else if (run.length >= this.#lengthThatOpens(now - run.began, now, outcome)) {
      this.#open = {
        probes: 0,
        nextProbeAt: now + PROBE_GAP,
        refusalsSinceProbe: 0,
        lastCallAt: now,
        trustedUntil: now,
      };
    }
  }

  #lengthThatOpens(age: number, now: number, outcome?: Outcome<unknown>): number {
    const fewest = age < FIRST_SECOND ? FEWEST_IN_FIRST_SECOND : FEWEST_FAILURES;
    // Requests that time out pile up at the backend, so riding out such a blip would lengthen it.
    if (age >= LONGEST_BLIP || timedOut(outcome)) return fewest;
    return Math.max(fewest, 2 * this.#usualBlip(now));
  }

  /** The length of the longest run that ended by itself, halved for each `MEMORY` since. */
  #usualBlip(now: number): number {
    const { length, endedAt } = this.#longestBlip;
    return length * 0.5 ** (Math.max(now - endedAt, 0) / MEMORY);
  }
}

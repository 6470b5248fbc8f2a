import type { BreakerState, FailureReason } from '../../policy/events.ts';
import type { BreakerPolicy, Policy } from '../../policy/policy.ts';
import { healthOf, stopped, type Stopped } from '../outcome.ts';
import { announce, circuitOpen } from './breaker-notices.ts';
import type { Guard, GuardedCall, Permit } from './guard.ts';

interface Closed {
  state: 'closed';
  attempts: number;
  /** The latest failures, no more than it takes to open. */
  failures: { attempt: number; time: number }[];
}

/** Each change makes a new object. An attempt holds the one it was admitted under, so a late result is told apart. */
type Phase = Closed | { state: 'open' | 'half-open'; until: number };

const closed = (): Phase => ({ state: 'closed', attempts: 0, failures: [] });

/** Counts a failure, and returns whether it is the one that opens the breaker. */
function addFailure(phase: Closed, now: number, { failures, outOf, window }: BreakerPolicy): boolean {
  phase.failures = [...phase.failures, { attempt: phase.attempts, time: now }].slice(-failures);
  const oldest = phase.failures[0]!;
  return phase.failures.length === failures && phase.attempts - oldest.attempt < outOf && now - oldest.time <= window;
}

/** The breaker's states and the moves between them. */
export class Breaker {
  phase = closed();

  /** Milliseconds for which attempts are refused. */
  blockedFor(now: number): number {
    return this.phase.state === 'closed' ? 0 : Math.max(0, this.phase.until - now);
  }

  /** Lets an attempt in, unless blocked. A probe that is silent for `patience` makes way for another. */
  admit(now: number, patience: number): Phase | undefined {
    if (this.blockedFor(now)) return undefined;
    if (this.phase.state !== 'closed') this.phase = { state: 'half-open', until: now + patience };
    return this.phase;
  }

  /** `healthy` is undefined for an attempt that says nothing about the origin. */
  record(phase: Phase, healthy: boolean | undefined, now: number, policy: BreakerPolicy): void {
    if (phase !== this.phase) return;
    if (phase.state === 'closed') {
      if (healthy !== undefined) phase.attempts++;
      if (healthy === false && addFailure(phase, now, policy)) this.#open(now, policy);
    } else if (healthy === undefined) this.phase = { state: 'half-open', until: now };
    else if (healthy) this.phase = closed();
    else this.#open(now, policy);
  }

  #open(now: number, { resetTimeout }: BreakerPolicy): void {
    this.phase = { state: 'open', until: now + resetTimeout };
  }
}

const HEALTHY = { good: true, bad: false, unknown: undefined };

const optionsOf = (call: GuardedCall): BreakerPolicy => call.policy.breaker as BreakerPolicy;

/** The breaker with thresholds that the user has set. */
export class BreakerGuard implements Guard {
  static readonly place = 5;
  static readonly endpointOption = 'breaker';
  static appliesTo = ({ breaker }: Policy): boolean => breaker && !breaker.adaptive;

  #breaker = new Breaker();

  get breakerState(): BreakerState {
    return this.#breaker.phase.state;
  }

  check(call: GuardedCall): Stopped | undefined {
    return this.breakerState !== 'closed' && this.#breaker.blockedFor(call.now()) ? this.#refuse(call) : undefined;
  }

  admit(call: GuardedCall): Permit | Stopped {
    const before = this.breakerState;
    if (before === 'closed') return this.#permit(call, this.#breaker.phase);
    const patience = Math.max(optionsOf(call).window, call.policy.timeout || 0);
    const phase = this.#breaker.admit(call.now(), patience);
    if (!phase) return this.#refuse(call);
    announce(call, before, this.breakerState);
    return this.#permit(call, phase);
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.breakerState === 'closed' ? this.#permit(call, this.#breaker.phase) : undefined;
  }

  refuseRetry(call: GuardedCall, wait: number): FailureReason | undefined {
    return this.breakerState === 'open' && this.#breaker.blockedFor(call.now()) > wait ? 'circuit-open' : undefined;
  }

  #permit(call: GuardedCall, phase: Phase): Permit {
    return {
      kind: 'permit',
      end: (outcome) => {
        const before = this.breakerState;
        const healthy = HEALTHY[healthOf(outcome)];
        // A success needs no time, and reading the clock would be a good part of its cost.
        this.#breaker.record(phase, healthy, healthy ? 0 : call.now(), optionsOf(call));
        announce(call, before, this.breakerState);
      },
    };
  }

  #refuse(call: GuardedCall): Stopped {
    // While a probe is out, nobody knows; the reset timeout is the best guess.
    const wait = Math.min(this.#breaker.blockedFor(call.now()), optionsOf(call).resetTimeout || Infinity);
    return stopped(circuitOpen(call, wait), 'circuit-open');
  }
}

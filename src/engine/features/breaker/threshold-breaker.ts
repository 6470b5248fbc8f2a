import type { BreakerState, FailureReason } from '../../../policy/events.ts';
import type { BreakerPolicy } from '../../../policy/policy.ts';
import { CircuitOpenError } from '../../errors/errors.ts';
import { originHealthOf, stopped, type Health, type Stopped } from '../../call/outcome.ts';
import type { Guard, GuardedCall, Permit } from '../../guards/guard.ts';

/**
 * The breaker's state since its last transition. Each attempt remembers the phase that admitted it, so that a result
 * which arrives in a later phase can be ignored.
 */
interface Phase {
  state: BreakerState;
  /** Attempts are refused until then. */
  until: number;
  /** While closed: how many attempts have ended, and the latest failures (at most the `failures` option). */
  attempts: number;
  failures: { attempt: number; time: number }[];
  /** The total time spent in failing attempts, which the default window leaves out, and when the last one ended. */
  busyFor: number;
  busyUntil: number;
}

const phaseOf = (state: BreakerState, until = -Infinity): Phase => ({
  state,
  until,
  attempts: 0,
  failures: [],
  busyFor: 0,
  busyUntil: -Infinity,
});

const optionsOf = (call: GuardedCall): BreakerPolicy => call.policy.breaker as BreakerPolicy;

/** Counts a failure, and returns whether it is the one that opens the breaker. */
function addFailure(phase: Phase, began: number, ended: number, options: BreakerPolicy): boolean {
  const { failures, outOf, window, windowGrows } = options;
  if (windowGrows) phase.busyFor += ended - Math.max(began, phase.busyUntil);
  phase.busyUntil = ended;
  const now = ended - phase.busyFor;
  phase.failures = [...phase.failures, { attempt: phase.attempts, time: now }].slice(-failures);
  const oldest = phase.failures[0]!;
  return phase.failures.length === failures && phase.attempts - oldest.attempt < outOf && now - oldest.time <= window;
}

/** The breaker with thresholds that the user has set. While it is open, calls fail at once. */
export class ThresholdBreaker implements Guard {
  #phase = phaseOf('closed');

  get breakerState(): BreakerState {
    return this.#phase.state;
  }

  check(call: GuardedCall): Stopped | undefined {
    const blockedFor = this.#phase.until - call.now();
    if (blockedFor <= 0) return undefined;
    // While a probe is under way the real wait is unknown, and the reset timeout is the best guess.
    const wait = Math.min(blockedFor, optionsOf(call).resetTimeout || Infinity);
    return stopped(new CircuitOpenError(Math.ceil(wait)), 'circuit-open');
  }

  admit(call: GuardedCall): Permit | Stopped {
    const answer = this.admitHedge(call) ?? this.check(call);
    if (answer) return answer;
    // This attempt is the probe. If it has not ended within this time, another probe is admitted.
    this.#enter(call, 'half-open', Math.max(optionsOf(call).window, call.policy.timeout || 0));
    return this.#permit(call);
  }

  admitHedge(call: GuardedCall): Permit | undefined {
    return this.breakerState === 'closed' ? this.#permit(call) : undefined;
  }

  refuseRetry(call: GuardedCall, wait: number): FailureReason | undefined {
    return this.breakerState === 'open' && this.#phase.until - call.now() > wait ? 'circuit-open' : undefined;
  }

  #permit(call: GuardedCall): Permit {
    const phase = this.#phase;
    const began = call.now();
    return {
      kind: 'permit',
      end: (outcome) => phase === this.#phase && this.#noteResult(call, originHealthOf(outcome), began),
    };
  }

  #noteResult(call: GuardedCall, health: Health, began: number): void {
    const phase = this.#phase;
    const options = optionsOf(call);
    const wasProbe = phase.state !== 'closed';
    if (health !== 'unknown') phase.attempts++;
    if (health === 'bad') {
      if (wasProbe || addFailure(phase, began, call.now(), options)) this.#enter(call, 'open', options.resetTimeout);
    } else if (wasProbe) this.#enter(call, health === 'good' ? 'closed' : 'half-open', -Infinity);
  }

  #enter(call: GuardedCall, state: BreakerState, blockFor: number): void {
    const before = this.breakerState;
    this.#phase = phaseOf(state, call.now() + blockFor);
    call.observer?.onBreaker?.(call, before, state);
  }
}

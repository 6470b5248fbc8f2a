import type { BreakerState } from '../../../policy/events.ts';
import type { BreakerPolicy } from '../../../policy/policy.ts';
import { CircuitOpenError } from '../../errors/errors.ts';
import { originHealthOf, timedOut, type Outcome, type Threw } from '../../call/outcome.ts';
import type { Admission, Guard, GuardedCall, Permit } from '../../guards/guard.ts';
import { hasRoute, type RouteTree } from './route-tree.ts';

const FAILURES_THAT_OPEN = 30;
/** Each earlier attempt that is still running may yet succeed, so it raises the threshold by this many failures. */
const FAILURES_PER_SLOW_ATTEMPT = 2;
const MEMORY = 30_000;
const PROBE_GAP = 200;
/**
 * How long a held retry waits for another attempt to succeed. Two such waits plus the default backoff outlast an outage
 * of a second, and still end a call within 2 s.
 */
const LONGEST_WAIT = 450;

export const DEFAULT_BREAKER: BreakerPolicy = {
  adaptive: true,
  failures: FAILURES_THAT_OPEN,
  outOf: FAILURES_THAT_OPEN,
  window: MEMORY,
  resetTimeout: PROBE_GAP,
};

/**
 * The default breaker holds back retries, not calls. While an origin is down, retries share one probe and wait for any
 * success. A first attempt is held back only if the origin has stopped answering.
 */
export class DefaultBreaker implements Guard {
  readonly mayWait = true;
  breakerState: BreakerState = 'closed';
  /** Attempts that have succeeded. `#answers` counts those that have ended in anything but a timeout. */
  #successes = 0;
  #answers = 0;
  /** Attempts that have been admitted, and those of them that have ended. */
  #admitted = 0;
  #ended = 0;
  /** The failures since the last success. */
  #failures = 0;
  #lastFailedAt = 0;
  /** The timeouts since the last answer: their count, their longest time limit, and their routes. */
  #timeouts = 0;
  #longestLimit = 0;
  #silentRoutes: RouteTree = new Map();
  #nextProbeAt = 0;
  #nextSuccess?: Promise<void>;
  #wakeRetries?: () => void;

  admit(call: GuardedCall): Admission {
    const permit = this.#admitNow(call);
    if (permit) return permit;
    // The origin is timing out, so a probe would not finish within `LONGEST_WAIT`. Fail the attempt at once.
    if (this.#wouldHang(call)) return this.#skip(call);
    this.#nextSuccess ??= new Promise((resolve) => (this.#wakeRetries = resolve));
    call.observer?.onWait?.(call, 'pause');
    return call.sleep(LONGEST_WAIT, this.#nextSuccess).then(() => this.#admitNow(call) ?? this.#skip(call));
  }

  admitHedge(call: GuardedCall): Permit | undefined {
    return this.breakerState === 'closed' ? this.#permit(call) : undefined;
  }

  noteOriginIsBack(call: GuardedCall): void {
    this.#timeouts = 0;
    this.#addSuccess(call);
  }

  /** Whether this call's route keeps timing out, under a time limit at least as long as this call's. */
  #wouldHang(call: GuardedCall): boolean {
    return (
      this.#timeouts >= FAILURES_THAT_OPEN &&
      timeLimitOf(call) <= this.#longestLimit &&
      hasRoute(this.#silentRoutes, call.task)
    );
  }

  /** Returns a permit, or `undefined` to hold the attempt back. If a probe is due, a held attempt is the probe. */
  #admitNow(call: GuardedCall): Permit | undefined {
    const isDown = this.breakerState !== 'closed' && call.now() - this.#lastFailedAt <= MEMORY;
    if (!isDown || !(call.attempts || this.#wouldHang(call))) return this.#permit(call);
    if (call.now() < this.#nextProbeAt) return undefined;
    this.#nextProbeAt = call.now() + PROBE_GAP;
    this.#enter(call, 'half-open');
    return this.#permit(call);
  }

  #skip(call: GuardedCall): Threw {
    const error = new CircuitOpenError(Math.ceil(this.#nextProbeAt - call.now()));
    return { kind: 'threw', error, health: 'unknown', retryable: true, skipped: true };
  }

  #permit(call: GuardedCall): Permit {
    const successes = this.#successes;
    const answers = this.#answers;
    const admittedBefore = this.#admitted++;
    const end = (outcome?: Outcome<unknown>): void => {
      // At least this many of the earlier attempts are still under way.
      const slower = Math.max(admittedBefore - this.#ended++, 0);
      if (!outcome || outcome.kind === 'stopped') return;
      // A failure that began before the last success is ignored, and so is a timeout that began before the last answer.
      if (originHealthOf(outcome) === 'good') this.#addSuccess(call);
      if (originHealthOf(outcome) === 'bad' && successes === this.#successes) this.#addFailure(call, slower);
      if (!timedOut(outcome)) {
        this.#answers++;
        this.#timeouts = 0;
      } else if (answers === this.#answers) this.#addTimeout(call);
    };
    return { kind: 'permit', end };
  }

  #addSuccess(call: GuardedCall): void {
    this.#successes++;
    this.#failures = 0;
    this.#wakeRetries?.();
    this.#nextSuccess = undefined;
    this.#enter(call, 'closed');
  }

  #addFailure(call: GuardedCall, slower: number): void {
    const now = call.now();
    if (now - this.#lastFailedAt > MEMORY) {
      this.#timeouts = this.#failures = 0;
      this.#enter(call, 'closed');
    }
    this.#lastFailedAt = now;
    if (this.breakerState === 'closed') {
      if (++this.#failures < FAILURES_THAT_OPEN + FAILURES_PER_SLOW_ATTEMPT * slower) return;
      this.#nextProbeAt = now + PROBE_GAP;
    }
    this.#enter(call, 'open');
  }

  #addTimeout(call: GuardedCall): void {
    if (this.#timeouts++ === 0) {
      this.#longestLimit = 0;
      this.#silentRoutes = new Map();
    }
    this.#longestLimit = Math.max(this.#longestLimit, timeLimitOf(call));
    hasRoute(this.#silentRoutes, call.task, true);
  }

  #enter(call: GuardedCall, state: BreakerState): void {
    const before = this.breakerState;
    this.breakerState = state;
    call.observer?.onBreaker?.(call, before, state);
  }
}

const timeLimitOf = ({ policy }: GuardedCall): number =>
  Math.min(policy.timeout || Infinity, policy.deadline || Infinity);

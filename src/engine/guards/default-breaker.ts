import type { BreakerState } from '../../policy/events.ts';
import { DEFAULT_BREAKER } from '../../policy/layers.ts';
import type { Policy } from '../../policy/policy.ts';
import { originHealthOf, timedOut, type Threw } from '../outcome.ts';
import { FailingRoutes } from './failing-routes.ts';
import { circuitOpen, type Admission, type Guard, type GuardedCall, type Permit } from './guard.ts';

const { failures: FAILURES_THAT_OPEN, window: MEMORY, resetTimeout: PROBE_GAP } = DEFAULT_BREAKER;
/** Three such waits and the default backoff stay within 2 s. */
const LONGEST_WAIT = 450;

/** The default breaker. While an origin is down, attempts share one probe, and fail or go on as that does. */
export class DefaultBreaker implements Guard {
  static readonly place = 4;
  static readonly endpointOption = 'breaker';
  static appliesTo = ({ breaker }: Policy): boolean => breaker && !!breaker.adaptive;

  readonly mayWait = true;
  breakerState: BreakerState = 'closed';
  #successes = 0;
  /** The failures since the last success: how many, on which routes, and the last one's time and whether it hung. */
  #failures = 0;
  #routes?: FailingRoutes;
  #lastFailedAt = 0;
  #hangs = false;
  #nextProbeAt = 0;
  /** Resolves with whether the next probe to end has failed. A success on any route counts as a probe. */
  #nextResult?: Promise<boolean>;
  #tellWaiters?: (failed: boolean) => void;

  get skipsAttempts(): boolean {
    return this.breakerState !== 'closed';
  }

  admit(call: GuardedCall): Admission {
    return this.#admitNow(call) ?? this.#waitForProbe(call);
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.skipsAttempts ? undefined : this.#permit(call);
  }

  /** Lets an attempt in if the breaker is closed, if its route has not failed lately, or as the probe that is due. */
  #admitNow(call: GuardedCall): Permit | undefined {
    if (!this.skipsAttempts || !this.#routes!.hasFailedSince(call.task, call.now() - MEMORY)) return this.#permit(call);
    if (call.now() < this.#nextProbeAt) return undefined;
    this.#nextProbeAt = call.now() + PROBE_GAP;
    this.#enter(call, 'half-open');
    return this.#permit(call, true);
  }

  /** Attempts do not wait for an origin that hangs, whose probe would not end in time. */
  async #waitForProbe(call: GuardedCall): Promise<Permit | Threw> {
    const until = call.now() + LONGEST_WAIT;
    for (let failed: unknown = this.#hangs; !failed && call.now() < until;) {
      this.#nextResult ??= new Promise((resolve) => (this.#tellWaiters = resolve));
      failed = await call.sleep(Math.min(this.#nextProbeAt, until) - call.now(), this.#nextResult);
      const permit = this.#admitNow(call);
      if (permit) return permit;
    }
    const error = circuitOpen(call, this.#nextProbeAt - call.now());
    return { kind: 'threw', error, health: 'unknown', retryable: true, skipped: true };
  }

  #permit(call: GuardedCall, isProbe?: boolean): Permit {
    const successesBefore = this.#successes;
    return {
      kind: 'permit',
      end: (outcome) => {
        const succeeded = originHealthOf(outcome) === 'good';
        // A failure that began before the last success is old news.
        const failed = originHealthOf(outcome) === 'bad' && successesBefore === this.#successes;
        if (succeeded) {
          this.#successes++;
          this.#routes = undefined;
          this.#enter(call, 'closed');
        }
        if (failed) this.#addFailure(call, timedOut(outcome));
        if (succeeded || (failed && isProbe)) {
          this.#tellWaiters?.(failed);
          this.#nextResult = undefined;
        }
      },
    };
  }

  #addFailure(call: GuardedCall, hung: boolean): void {
    const now = call.now();
    if (!this.#routes || now - this.#lastFailedAt > MEMORY) {
      this.#routes = new FailingRoutes();
      this.#failures = 0;
    }
    this.#routes.addFailure(call.task, now);
    this.#lastFailedAt = now;
    this.#hangs = hung;
    if (++this.#failures === FAILURES_THAT_OPEN) this.#nextProbeAt = now + PROBE_GAP;
    this.#enter(call, this.#failures < FAILURES_THAT_OPEN ? 'closed' : 'open');
  }

  #enter(call: GuardedCall, state: BreakerState): void {
    const before = this.breakerState;
    this.breakerState = state;
    call.observer?.onBreaker?.(call, before, state);
  }
}

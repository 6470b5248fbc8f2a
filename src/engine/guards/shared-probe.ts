import type { BreakerState } from '../../policy/events.ts';
import { DEFAULT_BREAKER } from '../../policy/layers.ts';
import type { Policy } from '../../policy/policy.ts';
import { healthOf, timedOut, type Outcome, type Threw } from '../outcome.ts';
import { announce, circuitOpen } from './breaker-notices.ts';
import { FailingRoutes } from './failing-routes.ts';
import type { Admission, Guard, GuardedCall, Permit } from './guard.ts';

const { failures: FAILURES_THAT_OPEN, window: MEMORY, resetTimeout: PROBE_GAP } = DEFAULT_BREAKER;
/** Three such waits and the default backoff stay within 2 s. */
const LONGEST_WAIT = 450;

/** The failures since the last success. */
interface Run {
  length: number;
  routes: FailingRoutes;
  lastFailedAt: number;
  /** Whether the last of them was a timeout. */
  hangs?: boolean;
  nextProbeAt: number;
  probesOut: number;
}

/** The default breaker. While an origin is down, attempts share one probe, and fail or go on as that does. */
export class SharedProbeGuard implements Guard {
  static readonly place = 4;
  static readonly endpointOption = 'breaker';
  static appliesTo = ({ breaker }: Policy): boolean => breaker === DEFAULT_BREAKER;

  readonly mayWait = true;
  #successes = 0;
  #run?: Run;
  /** Resolves with whether the next probe to end has failed. A success on any route counts as a probe. */
  #nextResult?: Promise<boolean>;
  #tellWaiters?: (failed: boolean) => void;

  get skipsAttempts(): boolean {
    return !!this.#run && this.#run.length >= FAILURES_THAT_OPEN;
  }

  get breakerState(): BreakerState {
    if (!this.skipsAttempts) return 'closed';
    return this.#run!.probesOut ? 'half-open' : 'open';
  }

  admit(call: GuardedCall): Admission {
    return this.#admitNow(call) ?? (this.#run!.hangs ? this.#skip(call) : this.#waitForProbe(call));
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.skipsAttempts ? undefined : this.#permit(call);
  }

  /** Lets an attempt in if the breaker is closed, if its route has not failed, or as the probe that is due. */
  #admitNow(call: GuardedCall): Permit | undefined {
    const run = this.#run;
    if (!run || !this.skipsAttempts) return this.#permit(call);
    const now = call.now();
    if (!run.routes.hasFailedSince(call.task, now - MEMORY)) return this.#permit(call);
    if (now < run.nextProbeAt) return undefined;
    const before = this.breakerState;
    run.nextProbeAt = now + PROBE_GAP;
    run.probesOut++;
    announce(call, before, 'half-open');
    return this.#permit(call, run);
  }

  async #waitForProbe(call: GuardedCall): Promise<Permit | Threw> {
    const until = call.now() + LONGEST_WAIT;
    for (;;) {
      this.#nextResult ??= new Promise((resolve) => (this.#tellWaiters = resolve));
      const failed = await call.sleep(Math.min(this.#run!.nextProbeAt, until) - call.now(), this.#nextResult);
      const permit = this.#admitNow(call);
      if (permit) return permit;
      if (failed || call.now() >= until) return this.#skip(call);
    }
  }

  #skip(call: GuardedCall): Threw {
    const error = circuitOpen(call, this.#run!.nextProbeAt - call.now());
    return { kind: 'threw', error, health: 'unknown', retryable: true, skipped: true };
  }

  #permit(call: GuardedCall, probed?: Run): Permit {
    const successesBefore = this.#successes;
    return {
      kind: 'permit',
      end: (outcome) => {
        const before = this.breakerState;
        const health = healthOf(outcome);
        if (probed) probed.probesOut--;
        if (health === 'good') {
          this.#successes++;
          this.#run = undefined;
        }
        // A failure that began before the last success is old news.
        const failed = health === 'bad' && successesBefore === this.#successes;
        if (failed) this.#addFailure(call, outcome!);
        if (this.#nextResult && (health === 'good' || (probed && failed))) {
          this.#tellWaiters!(failed);
          this.#nextResult = undefined;
        }
        announce(call, before, this.breakerState);
      },
    };
  }

  #addFailure(call: GuardedCall, outcome: Outcome<unknown>): void {
    const now = call.now();
    if (!this.#run || now - this.#run.lastFailedAt > MEMORY) {
      this.#run = { length: 0, routes: new FailingRoutes(), lastFailedAt: now, nextProbeAt: 0, probesOut: 0 };
    }
    const run = this.#run;
    run.lastFailedAt = now;
    run.hangs = timedOut(outcome);
    run.routes.addFailure(call.task, now);
    if (++run.length === FAILURES_THAT_OPEN) run.nextProbeAt = now + PROBE_GAP;
  }
}

import type { Policy } from '../../policy/policy.ts';
import { originHealthOf } from '../outcome.ts';
import type { Guard, GuardedCall, Permit } from './guard.ts';

const FAILURES_IN_A_ROW = 3;
const PROBE_GAP = 5000;
/** A call that cannot be repeated is lost if its probe fails. It makes one only after this long with no other kind. */
const WAIT_FOR_REPEATABLE = 60_000;
/** And then only one such call in this many. */
const PROBE_ONE_IN = 20;

/** Knows for `failover` whether a base is failing, and when to try it again. It refuses nothing. */
export class BaseHealth implements Guard {
  static readonly place = 7;
  static appliesTo = (policy: Policy): unknown => policy.failover;

  #failures = 0;
  #failingSince = 0;
  #succeededAt = -Infinity;
  #nextProbeAt = 0;
  #repeatableAt = -Infinity;
  #passedOver = 0;

  /** Whether a call should go here: the base is not failing, or this call is its probe. */
  takes(now: number, isRepeatable: boolean): boolean {
    if (isRepeatable) this.#repeatableAt = now;
    if (this.#failures < FAILURES_IN_A_ROW) return true;
    const mayProbe =
      isRepeatable || (++this.#passedOver >= PROBE_ONE_IN && now - this.#repeatableAt > WAIT_FOR_REPEATABLE);
    if (!mayProbe || now < this.#nextProbeAt) return false;
    this.#nextProbeAt = now + PROBE_GAP;
    this.#passedOver = 0;
    return true;
  }

  /** Whether this base has worked since the other began to fail. */
  hasOutlasted(other: BaseHealth): boolean {
    return this.#succeededAt >= other.#failingSince;
  }

  admit(call: GuardedCall): Permit {
    const began = call.now();
    return {
      kind: 'permit',
      end: (outcome) => {
        const now = call.now();
        if (originHealthOf(outcome) === 'good') {
          this.#succeededAt = now;
          this.#failures = 0;
        }
        // A failure that began before the last success is old news.
        if (originHealthOf(outcome) !== 'bad' || began < this.#succeededAt) return;
        if (++this.#failures !== FAILURES_IN_A_ROW) return;
        this.#failingSince = now;
        this.#nextProbeAt = now + PROBE_GAP;
      },
    };
  }

  admitTwin(call: GuardedCall): Permit {
    return this.admit(call);
  }
}

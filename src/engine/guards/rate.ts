import type { Policy, RatePolicy } from '../../policy/policy.ts';
import { RateWindow } from '../rate-window.ts';
import type { Admission, Guard, GuardedCall, Permit } from './guard.ts';
import { WaitingLine, type Turns } from './waiting-line.ts';

/** Lets attempts begin in order of arrival, no more than `limit` in any stretch of `per`. */
export class RateGuard implements Guard, Turns {
  static readonly place = 1;
  static readonly endpointOption = 'rate';
  static appliesTo = (policy: Policy): unknown => policy.rate;

  readonly mayWait = true;
  readonly line = new WaitingLine(this);
  #window = new RateWindow();
  /** Turns given to attempts that later guards have yet to admit. A turn counts from when its attempt begins. */
  #reserved = 0;
  #windowIsEmpty = (): boolean => true;

  admit(call: GuardedCall, first?: boolean): Admission {
    return this.admitTwin(call) ?? this.line.join(call, first);
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.line.takeFreeTurn(call);
  }

  inUse(): boolean {
    return this.#reserved > 0 || this.line.size > 0 || !this.#windowIsEmpty();
  }

  timeUntilTurn(call: GuardedCall): number {
    const { limit, per } = call.policy.rate as RatePolicy;
    return this.#window.timeUntilRoom(call.now(), limit - this.#reserved, per);
  }

  take(call: GuardedCall): Permit {
    let started = false;
    this.#reserved++;
    return {
      kind: 'permit',
      start: () => {
        const { per } = call.policy.rate as RatePolicy;
        const now = call.now();
        started = true;
        this.#reserved--;
        this.#window.add(now, per);
        this.#windowIsEmpty = () => call.now() - now >= per;
      },
      end: () => {
        if (!started) this.#reserved--;
      },
    };
  }
}

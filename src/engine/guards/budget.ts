import type { FailureReason } from '../../policy/events.ts';
import { FREE_PERMIT, type Guard, type GuardedCall, type Permit } from './guard.ts';

const SECONDS = 10;

interface Second {
  second: number;
  calls: number;
  retries: number;
}

/** Keeps retries and twins in proportion to the calls of the last ten seconds, counted a second at a time. */
export class BudgetGuard implements Guard {
  /** A call without a budget still earns retries for the others. */
  static appliesTo = (): boolean => true;

  /** The newest first. */
  #seconds: Second[] = [];

  admit(call: GuardedCall): Permit {
    if (call.attempts === 0) this.#secondAt(call.started).calls++;
    return FREE_PERMIT;
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.#spend(call) ? FREE_PERMIT : undefined;
  }

  refuseRetry(call: GuardedCall): FailureReason | undefined {
    return this.#spend(call) ? undefined : 'budget';
  }

  #secondAt(time: number): Second {
    const second = Math.floor(time / 1000);
    if (this.#seconds[0]?.second !== second) {
      const recent = this.#seconds.filter((old) => old.second > second - SECONDS);
      this.#seconds = [{ second, calls: 0, retries: 0 }, ...recent];
    }
    return this.#seconds[0]!;
  }

  /** Takes one retry, if there is one left. */
  #spend(call: GuardedCall): boolean {
    const { budget } = call.policy;
    if (!budget) return true;
    const current = this.#secondAt(call.now());
    let left = budget.perSecond * SECONDS;
    for (const { calls, retries } of this.#seconds) left = left + calls * budget.ratio - retries;
    if (left < 1) return false;
    current.retries++;
    return true;
  }
}

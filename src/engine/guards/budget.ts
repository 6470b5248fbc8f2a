import type { FailureReason } from '../../policy/events.ts';
import { DEFAULT_BUDGET } from '../../policy/layers.ts';
import { statusOf } from '../outcome.ts';
import { FREE_PERMIT, type Guard, type GuardedCall, type Permit } from './guard.ts';

const SECONDS = 10;

interface Second {
  second: number;
  calls: number;
  retries: number;
}

const serverAskedToWait = ({ last }: GuardedCall): boolean =>
  statusOf(last) === 429 || (!!last && 'retryAfter' in last && last.retryAfter !== undefined);

/**
 * Keeps retries and twins in proportion to the calls of the last ten seconds, counted a second at a time. A budget
 * that the user has set is spent by each retry. The default is spent only by one that fails and was not asked for.
 */
export class BudgetGuard implements Guard {
  static readonly place = 6;
  /** A call without a budget still earns retries for the others. */
  static appliesTo = (): boolean => true;

  /** The newest first. */
  #seconds: Second[] = [];

  admit(call: GuardedCall): Permit {
    if (!call.attempts) this.#secondAt(call.started).calls++;
    if (!call.attempts || call.policy.budget !== DEFAULT_BUDGET || serverAskedToWait(call)) return FREE_PERMIT;
    return {
      kind: 'permit',
      end: (outcome) => {
        if (outcome && 'retryable' in outcome) this.#secondAt(call.now()).retries++;
      },
    };
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.#take(call, 1) ? FREE_PERMIT : undefined;
  }

  refuseRetry(call: GuardedCall): FailureReason | undefined {
    const isDefault = call.policy.budget === DEFAULT_BUDGET;
    const allowed = isDefault ? serverAskedToWait(call) || this.#take(call, 0) : this.#take(call, 1);
    return allowed ? undefined : 'budget';
  }

  #secondAt(time: number): Second {
    const second = Math.floor(time / 1000);
    // A call that has waited in a queue began long ago, and counts for the newest second.
    if (second > (this.#seconds[0]?.second ?? -Infinity)) {
      this.#seconds = [{ second, calls: 0, retries: 0 }, ...this.#seconds].filter(
        (one) => one.second > second - SECONDS,
      );
    }
    return this.#seconds[0]!;
  }

  /** Returns whether a retry is left, and if so spends `cost`. */
  #take(call: GuardedCall, cost: number): boolean {
    const { budget } = call.policy;
    if (!budget) return true;
    const current = this.#secondAt(call.now());
    let left = budget.perSecond * SECONDS;
    for (const { calls, retries } of this.#seconds) left = left + calls * budget.ratio - retries;
    if (left < 1) return false;
    current.retries += cost;
    return true;
  }
}

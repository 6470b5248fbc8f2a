import { numberFrom } from '../../config/readers.ts';
import type { FailureReason } from '../../policy/events.ts';
import { ALWAYS, type OptionFeature } from '../feature.ts';
import { statusOf } from '../call/outcome.ts';
import { FREE_PERMIT, type Guard, type GuardedCall, type Permit } from '../guards/guard.ts';

/** The budget if none of its members is set. */
const DEFAULT_BUDGET = { ratio: 0.5, perSecond: 10 };
const SECONDS = 10;

interface Second {
  second: number;
  calls: number;
  retries: number;
}

const isRetry = ({ attempts, task }: GuardedCall): boolean => attempts > 0 && !task.isNewAtOrigin;

const serverAskedToWait = ({ last }: GuardedCall): boolean =>
  statusOf(last) === 429 || (!!last && 'retryAfter' in last && last.retryAfter !== undefined);

/**
 * Keeps retries and hedged requests in proportion to the calls of the last ten seconds, in one-second buckets. Under a
 * budget that the user has set, every retry costs one. Under the default budget, a retry costs one if it fails and
 * earns one if it succeeds, and a retry that the server asked for is not counted.
 */
class BudgetGuard implements Guard {
  /** The counts of each of the last ten seconds, the newest first. */
  #seconds: Second[] = [];

  admit(call: GuardedCall): Permit {
    if (!isRetry(call)) this.#secondAt(call.started).calls++;
    if (!isRetry(call) || call.policy.budget !== DEFAULT_BUDGET || serverAskedToWait(call)) return FREE_PERMIT;
    return {
      kind: 'permit',
      end: (outcome) => {
        if (outcome && outcome.kind !== 'stopped')
          this.#secondAt(call.now()).retries += 'retryable' in outcome ? 1 : -1;
      },
    };
  }

  admitHedge(call: GuardedCall): Permit | undefined {
    return this.#take(call, 1) ? FREE_PERMIT : undefined;
  }

  refuseRetry(call: GuardedCall): FailureReason | undefined {
    if (call.task.isNewAtOrigin) return undefined;
    const isDefault = call.policy.budget === DEFAULT_BUDGET;
    const allowed = isDefault ? serverAskedToWait(call) || this.#take(call, 0) : this.#take(call, 1);
    return allowed ? undefined : 'budget';
  }

  #secondAt(time: number): Second {
    const second = Math.floor(time / 1000);
    // An older time, such as the start of a call that waited in a queue, counts in the newest bucket.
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

export const budget: OptionFeature<'budget'> = {
  key: 'budget',
  reader: ({ group }) => group({ ratio: numberFrom(0), perSecond: numberFrom(0) }),
  default: false,
  complete: (given) => (Object.keys(given).length ? { ...DEFAULT_BUDGET, ...given } : DEFAULT_BUDGET),
  // On even with `budget: false`, so that such calls still add to the budget of other calls to the origin.
  isOn: ALWAYS,
  guardFor: () => BudgetGuard,
};

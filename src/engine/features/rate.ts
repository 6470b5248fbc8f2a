import { positiveDuration } from '../../backoff/duration.ts';
import { countFrom } from '../../config/readers.ts';
import { steadyNow, type Clock } from '../../policy/clock.ts';
import type { RatePolicy } from '../../policy/policy.ts';
import type { OptionFeature } from '../feature.ts';
import { RateWindow } from '../collections/rate-window.ts';
import type { Admission, Guard, GuardedCall, Permit } from '../guards/guard.ts';
import type { Slots } from '../guards/slot-queue.ts';
import { createSlotQueue } from '../guards/workerd-watchdog.ts';

/** Lets attempts begin in order of arrival, at most `limit` in any window of `per` milliseconds. */
class RateGuard implements Guard, Slots {
  readonly mayWait = true;
  readonly queue = createSlotQueue(this);
  #window = new RateWindow();
  /** Slots given to attempts that later guards have yet to admit. A slot counts from when its attempt begins. */
  #reserved = 0;
  /** When the latest attempt leaves the window, with the clock of that attempt's policy. */
  #busyUntil?: { clock: Clock; time: number };

  admit(call: GuardedCall, first?: boolean): Admission {
    return this.admitHedge(call) ?? this.queue.join(call, first);
  }

  admitHedge(call: GuardedCall): Permit | undefined {
    return this.queue.takeFreeSlot(call);
  }

  inUse(): boolean {
    const until = this.#busyUntil;
    return this.#reserved > 0 || this.queue.size > 0 || (!!until && steadyNow(until.clock) < until.time);
  }

  timeUntilSlot(call: GuardedCall): number {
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
        const { clock } = call.policy;
        started = true;
        this.#reserved--;
        this.#window.add(call.now(), per);
        this.#busyUntil = { clock, time: steadyNow(clock) + per };
      },
      end: () => {
        if (!started) this.#reserved--;
      },
    };
  }
}

export const rate: OptionFeature<'rate'> = {
  key: 'rate',
  reader: (readers) => readers.group({ limit: countFrom(1), per: readers.positiveDuration }),
  default: false,
  complete: ({ limit, per }, path) => ({
    limit: countFrom(1)(limit, `${path}.limit`),
    per: positiveDuration(per, `${path}.per`),
  }),
  guardFor: () => RateGuard,
  isPerEndpoint: true,
};

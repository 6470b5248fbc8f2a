import type { ConcurrencyPolicy, Policy } from '../../policy/policy.ts';
import { healthOf, timedOut, type Stopped } from '../outcome.ts';
import type { Guard, GuardedCall, Permit } from './guard.ts';
import { LatencyLimit } from './latency-limit.ts';
import { queueFull, WaitingLine, type Waiter } from './waiting-line.ts';

/** Once the oldest waiter has waited this long, the queue is a standing one and no burst. */
const STANDING_AFTER = 200;
/** In a standing queue, one slot in this many goes to the oldest waiter if no deadline would ever end its wait. */
const OLDEST_GETS_ONE_IN = 16;

/** Slots for as many attempts as the backend serves without queueing them. Under overload, fresh calls go first. */
export class AdaptiveConcurrencyGuard implements Guard {
  static readonly endpointOption = 'concurrency';
  static appliesTo = ({ concurrency }: Policy): boolean => concurrency && concurrency.limit === 'adaptive';

  #limit = new LatencyLimit();
  #active = 0;
  #served = 0;
  #line = new WaitingLine();

  admit(call: GuardedCall): Permit | Stopped | Promise<Permit | Stopped> {
    const permit = this.admitTwin(call);
    if (permit) return permit;
    const { queue } = call.policy.concurrency as ConcurrencyPolicy;
    if (this.#line.size >= queue) {
      if (!this.#isStanding()) return queueFull(queue);
      this.#line.serve(this.#line.oldest!, queueFull(queue));
    }
    return this.#line.join(call);
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    this.#line.reclaim();
    return this.#active < this.#limit.value ? this.#line.watch(this.#takeSlot(call)) : undefined;
  }

  inUse(): boolean {
    return this.#active > 0;
  }

  #isStanding(): boolean {
    const { oldest } = this.#line;
    return !!oldest && oldest.call.now() - oldest.since > STANDING_AFTER;
  }

  #nextWaiter(): Waiter {
    const { oldest, newest } = this.#line;
    this.#served++;
    const savesOldest = this.#served % OLDEST_GETS_ONE_IN === 0 && oldest!.call.remaining() === Infinity;
    return this.#isStanding() && !savesOldest ? newest! : this.#line.oldestInTime()!;
  }

  #takeSlot(call: GuardedCall): Permit {
    const { samples } = this.#limit;
    this.#active++;
    samples.peak = Math.max(samples.peak, this.#active);
    let startedAt = 0;
    return {
      kind: 'permit',
      start: () => void (startedAt = call.now()),
      end: (outcome) => {
        this.#active--;
        // An error that came quickly says nothing about a queue.
        if (healthOf(outcome) === 'good' || timedOut(outcome)) {
          const duration = call.now() - startedAt;
          this.#limit.record(samples, duration, timedOut(outcome));
          this.#line.noteDuration(duration);
        }
        while (this.#line.size && this.#active < this.#limit.value) {
          const waiter = this.#nextWaiter();
          this.#line.serve(waiter, this.#takeSlot(waiter.call));
        }
      },
    };
  }
}

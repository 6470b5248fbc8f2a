import { refuse } from '../../../config/config-error.ts';
import { limitFrom, matching } from '../../../config/readers.ts';
import type { ConcurrencyPolicy } from '../../../policy/policy.ts';
import type { OptionFeature } from '../../feature.ts';
import { QueueFullError } from '../../errors/errors.ts';
import { originHealthOf, stopped, timedOut } from '../../call/outcome.ts';
import type { Admission, Guard, GuardedCall, Permit } from '../../guards/guard.ts';
import { LatencyLimit } from './latency-limit.ts';
import type { Slots, Waiter } from '../../guards/slot-queue.ts';
import { createSlotQueue } from '../../guards/workerd-watchdog.ts';

/** Once the oldest waiter has waited this long, the queue counts as standing (overload) rather than a burst. */
const STANDING_AFTER = 200;
/** In a standing queue, an oldest waiter with no deadline gets one slot in this many, so that it cannot starve. */
const OLDEST_GETS_ONE_IN = 16;

const optionsOf = (call: GuardedCall): ConcurrencyPolicy => call.policy.concurrency as ConcurrencyPolicy;

/** Under an adaptive limit, a standing queue means overload, and fresh calls then go first. */
const isStale = ({ call, since }: Waiter): boolean =>
  optionsOf(call).limit === 'adaptive' && call.now() - since > STANDING_AFTER;

/** Limits concurrent attempts to a fixed number, or adaptively to what the backend serves without queueing. */
class ConcurrencyGuard implements Guard, Slots {
  readonly mayWait = true;
  readonly queue = createSlotQueue(this);
  #adaptiveLimit = new LatencyLimit();
  #active = 0;
  #taken = 0;

  admit(call: GuardedCall, first?: boolean): Admission {
    const permit = this.admitHedge(call);
    if (permit) return permit;
    const { queue: mostWaiting } = optionsOf(call);
    if (this.queue.size >= mostWaiting && !first) {
      const refusal = stopped(
        new QueueFullError(`The queue is full (concurrency.queue: ${mostWaiting})`),
        'queue-full',
      );
      const { oldest } = this.queue;
      if (!oldest || !isStale(oldest)) return refusal;
      oldest.serve(refusal);
    }
    return this.queue.join(call, first);
  }

  admitHedge(call: GuardedCall): Permit | undefined {
    return this.queue.takeFreeSlot(call);
  }

  inUse(): boolean {
    return this.#active > 0;
  }

  timeUntilSlot(call: GuardedCall): number {
    const { limit } = optionsOf(call);
    return this.#active < (limit === 'adaptive' ? this.#adaptiveLimit.value : limit) ? 0 : Infinity;
  }

  prefersNewest(oldest: Waiter): boolean {
    return isStale(oldest) && (this.#taken % OLDEST_GETS_ONE_IN > 0 || oldest.call.remaining() < Infinity);
  }

  take(call: GuardedCall): Permit {
    const { samples } = this.#adaptiveLimit;
    this.#taken++;
    samples.peak = Math.max(samples.peak, ++this.#active);
    let startedAt = 0;
    return {
      kind: 'permit',
      start: () => void (startedAt = call.now()),
      end: (outcome) => {
        this.#active--;
        // Sample only successes and timeouts: a fast error says nothing about queueing at the backend.
        if (originHealthOf(outcome) !== 'good' && !timedOut(outcome)) return;
        this.#adaptiveLimit.addSample(samples, call.now() - startedAt, timedOut(outcome));
      },
    };
  }
}

const readLimit = matching<number | 'adaptive'>(
  (value) => value === 'adaptive' || (Number.isInteger(value) && (value as number) >= 1),
  'a whole number from 1, or "adaptive"',
);

export const concurrency: OptionFeature<'concurrency'> = {
  key: 'concurrency',
  reader:
    ({ group }) =>
    (value, path) =>
      group({ limit: readLimit, queue: limitFrom(0) })(
        typeof value === 'string'
          ? { limit: value === 'adaptive' ? value : refuse(path, value, '"adaptive", or { limit: 10 }') }
          : value,
        path,
      ),
  default: false,
  complete: (given, path) => ({ queue: Infinity, ...given, limit: readLimit(given.limit, `${path}.limit`) }),
  guardFor: () => ConcurrencyGuard,
  isPerEndpoint: true,
};

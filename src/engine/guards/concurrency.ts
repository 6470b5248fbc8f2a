import type { ConcurrencyPolicy, Policy } from '../../policy/policy.ts';
import { QueueFullError } from '../errors.ts';
import { originHealthOf, stopped, timedOut } from '../outcome.ts';
import type { Admission, Guard, GuardedCall, Permit } from './guard.ts';
import { LatencyLimit } from './latency-limit.ts';
import { WaitingLine, type Turns, type Waiter } from './waiting-line.ts';

/** Once the oldest waiter has waited this long, the queue is a standing one and no burst. */
const STANDING_AFTER = 200;
/** In a standing queue, one slot in this many goes to the oldest waiter if no deadline would ever end its wait. */
const OLDEST_GETS_ONE_IN = 16;

const optionsOf = (call: GuardedCall): ConcurrencyPolicy => call.policy.concurrency as ConcurrencyPolicy;

/** Under an adaptive limit, a standing queue means overload, and fresh calls then go first. */
const isStale = ({ call, since }: Waiter): boolean =>
  optionsOf(call).limit === 'adaptive' && call.now() - since > STANDING_AFTER;

/** Slots for attempts: a fixed number, or as many as the backend serves without queueing them. */
export class ConcurrencyGuard implements Guard, Turns {
  static readonly place = 2;
  static readonly endpointOption = 'concurrency';
  static appliesTo = (policy: Policy): unknown => policy.concurrency;

  readonly mayWait = true;
  readonly line = new WaitingLine(this);
  #adaptiveLimit = new LatencyLimit();
  #active = 0;
  #taken = 0;

  admit(call: GuardedCall, first?: boolean): Admission {
    const permit = this.admitTwin(call);
    if (permit) return permit;
    const { queue } = optionsOf(call);
    if (this.line.size >= queue && !first) {
      const refusal = stopped(new QueueFullError(`The queue is full (concurrency.queue: ${queue})`), 'queue-full');
      const { oldest } = this.line;
      if (!oldest || !isStale(oldest)) return refusal;
      oldest.serve(refusal);
    }
    return this.line.join(call, first);
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.line.takeFreeTurn(call);
  }

  inUse(): boolean {
    return this.#active > 0;
  }

  timeUntilTurn(call: GuardedCall): number {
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
        // An error that came quickly says nothing about a queue.
        if (originHealthOf(outcome) !== 'good' && !timedOut(outcome)) return;
        this.#adaptiveLimit.addSample(samples, call.now() - startedAt, timedOut(outcome));
      },
    };
  }
}

import type { ConcurrencyPolicy, Policy } from '../../policy/policy.ts';
import { QueueFullError } from '../errors.ts';
import { stopped, type Stopped } from '../outcome.ts';
import type { Guard, GuardedCall, Permit } from './guard.ts';

const optionsOf = (call: GuardedCall): ConcurrencyPolicy => call.policy.concurrency as ConcurrencyPolicy;

/** Slots for attempts, handed out in order of arrival. */
export class ConcurrencyGuard implements Guard {
  static readonly endpointOption = 'concurrency';
  static appliesTo = (policy: Policy): boolean => !!policy.concurrency;

  #active = 0;
  /** Each waiter, with the limit that its policy sets. */
  #waiters = new Map<(permit: Permit) => void, number>();

  admit(call: GuardedCall): Permit | Stopped | Promise<Permit> {
    const { limit, queue } = optionsOf(call);
    if (this.#isFree(limit)) return this.#takeSlot();
    if (this.#waiters.size >= queue) {
      return stopped(new QueueFullError(`The queue is full (concurrency.queue: ${queue})`), 'queue-full');
    }
    const waitForSlot = (signal: AbortSignal): Promise<Permit> =>
      new Promise((resolve) => {
        this.#waiters.set(resolve, limit);
        signal.addEventListener('abort', () => this.#waiters.delete(resolve));
      });
    return call.waitFor(waitForSlot, { onLate: (permit) => permit.end() });
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    return this.#isFree(optionsOf(call).limit) ? this.#takeSlot() : undefined;
  }

  inUse(): boolean {
    return this.#active > 0;
  }

  #isFree(limit: number): boolean {
    return this.#active < limit && !this.#waiters.size;
  }

  #takeSlot(): Permit {
    this.#active++;
    return { kind: 'permit', end: () => this.#giveBackSlot() };
  }

  #giveBackSlot(): void {
    this.#active--;
    for (const [admit, limit] of this.#waiters) {
      if (this.#active >= limit) break;
      this.#waiters.delete(admit);
      admit(this.#takeSlot());
    }
  }
}

import type { Policy } from '../../policy/policy.ts';
import type { Stopped } from '../outcome.ts';
import type { Guard, GuardedCall, Permit } from './guard.ts';
import { queueFull, WaitingLine } from './waiting-line.ts';

const optionsOf = (call: GuardedCall) => call.policy.concurrency as { limit: number; queue: number };

/** A fixed number of slots for attempts, handed out in order of arrival. */
export class ConcurrencyGuard implements Guard {
  static readonly endpointOption = 'concurrency';
  static appliesTo = ({ concurrency }: Policy): boolean => concurrency && concurrency.limit !== 'adaptive';

  #active = 0;
  #line = new WaitingLine();

  admit(call: GuardedCall): Permit | Stopped | Promise<Permit | Stopped> {
    const { queue } = optionsOf(call);
    return this.admitTwin(call) ?? (this.#line.size < queue ? this.#line.join(call) : queueFull(queue));
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    this.#line.reclaim();
    return this.#hasSlotFor(call) && !this.#line.size ? this.#line.watch(this.#takeSlot()) : undefined;
  }

  inUse(): boolean {
    return this.#active > 0;
  }

  #hasSlotFor(call: GuardedCall): boolean {
    return this.#active < optionsOf(call).limit;
  }

  #takeSlot(): Permit {
    this.#active++;
    return { kind: 'permit', end: () => this.#giveBackSlot() };
  }

  #giveBackSlot(): void {
    this.#active--;
    const line = this.#line;
    while (line.oldest && this.#hasSlotFor(line.oldest.call)) line.serve(line.oldest, this.#takeSlot());
  }
}

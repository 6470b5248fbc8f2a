import { after } from '../../policy/clock.ts';
import type { Policy, RatePolicy } from '../../policy/policy.ts';
import { RateWindow } from '../rate-window.ts';
import { healthOf, type Stopped } from '../outcome.ts';
import { callsCanVanish } from './abandonment.ts';
import type { Guard, GuardedCall, Permit } from './guard.ts';
import { WaitingLine } from './waiting-line.ts';

/** Lets attempts begin in order of arrival, no more than `limit` in any stretch of `per`. */
export class RateGuard implements Guard {
  static readonly endpointOption = 'rate';
  static appliesTo = (policy: Policy): boolean => !!policy.rate;

  #window = new RateWindow();
  /** Turns given to attempts that later guards have yet to admit. A turn counts from when its attempt begins. */
  #reserved = 0;
  #line = new WaitingLine();
  #cancelTimer?: () => void;
  #windowIsEmpty = (): boolean => true;

  admit(call: GuardedCall): Permit | Promise<Permit | Stopped> {
    const permit = this.admitTwin(call);
    if (permit) return permit;
    const turn = this.#line.join(call, () => this.#serveWaiters());
    this.#serveWaiters();
    return turn;
  }

  admitTwin(call: GuardedCall): Permit | undefined {
    this.#line.reclaim();
    return !this.#line.size && this.#timeUntilTurn(call) <= 0 ? this.#line.watch(this.#reserve(call)) : undefined;
  }

  inUse(): boolean {
    return this.#reserved > 0 || this.#line.size > 0 || !this.#windowIsEmpty();
  }

  #timeUntilTurn(call: GuardedCall): number {
    const { limit, per } = call.policy.rate as RatePolicy;
    return this.#window.timeUntilRoom(call.now(), limit - this.#reserved, per);
  }

  #reserve(call: GuardedCall): Permit {
    let startedAt: number | undefined;
    this.#reserved++;
    return {
      kind: 'permit',
      start: () => {
        const { per } = call.policy.rate as RatePolicy;
        const now = call.now();
        startedAt = now;
        this.#reserved--;
        this.#window.add(now, per);
        this.#windowIsEmpty = () => call.now() - now >= per;
        this.#serveWaiters();
      },
      end: (outcome) => {
        if (startedAt === undefined) {
          this.#reserved--;
          this.#serveWaiters();
        } else if (healthOf(outcome) === 'good') this.#line.noteDuration(call.now() - startedAt);
      },
    };
  }

  #serveWaiters(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    for (let waiter = this.#line.oldestInTime(); waiter; waiter = this.#line.oldestInTime()) {
      const wait = this.#timeUntilTurn(waiter.call);
      if (wait > 0) {
        // Where calls can vanish, the waiters' own timers take this one's place.
        if (wait < Infinity && !callsCanVanish())
          this.#cancelTimer = after(waiter.call.policy.clock, wait, () => this.#serveWaiters());
        return;
      }
      this.#line.serve(waiter, this.#reserve(waiter.call));
    }
  }
}

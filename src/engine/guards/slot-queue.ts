import { after } from '../../policy/clock.ts';
import { Deque } from '../collections/deque.ts';
import { originHealthOf, type Stopped } from '../call/outcome.ts';
import type { GuardedCall, Permit } from './guard.ts';

/** The slots that a guard hands out. */
export interface Slots {
  /** The time until there is a slot for this call, or `Infinity` if another attempt has to end first. */
  timeUntilSlot(call: GuardedCall): number;
  take(call: GuardedCall): Permit;
  /** Whether the next slot goes to the newest waiter, and not to `oldest`. */
  prefersNewest?(oldest: Waiter): boolean;
}

export type Answer = Permit | Stopped;

export interface Waiter {
  readonly call: GuardedCall;
  readonly since: number;
  /** The waiter's sequence number, in order of joining the queue. */
  readonly ticket: number;
  /** Takes the waiter out of the queue. */
  leave?: () => void;
  serve(answer: Answer): void;
}

/** Attempts that wait for a slot. They are served in order, and none gets a slot that it has no time left to use. */
export class SlotQueue {
  /** How many waiters have joined so far. */
  joined = 0;
  #slots: Slots;
  /** Waiters that are served before all others. */
  readonly ahead = new Deque<Waiter>();
  readonly ordinary = new Deque<Waiter>();
  /** Waiters near their deadline, which get a slot only when no other waiter is left. */
  #late = new Deque<Waiter>();
  /** A moving average of how long good attempts take. `#quickest` tracks the shortest recent time. */
  #usual = 0;
  #quickest = 0;
  #cancelTimer?: () => void;

  constructor(slots: Slots) {
    this.#slots = slots;
  }

  get size(): number {
    return this.ahead.size + this.ordinary.size + this.#late.size;
  }

  get oldest(): Waiter | undefined {
    return this.#late.oldest ?? this.ordinary.oldest;
  }

  /** Takes a slot at once, if one is free and nobody is waiting but `#late` waiters. */
  takeFreeSlot(call: GuardedCall): Permit | undefined {
    const isFree = !this.ahead.size && !this.ordinary.size && this.#slots.timeUntilSlot(call) <= 0;
    return isFree ? this.#timed(call) : undefined;
  }

  /** Resolves once the call is served. Its signal or deadline ends the wait. */
  join(call: GuardedCall, first?: boolean, onJoin?: (waiter: Waiter) => void): Promise<Answer> {
    const wait = (signal: AbortSignal): Promise<Answer> =>
      new Promise((resolve) => {
        let isServed = false;
        const serve = (answer: Answer): void => {
          isServed = true;
          this.move(waiter);
          resolve(answer);
        };
        const waiter: Waiter = { call, since: call.now(), ticket: ++this.joined, serve };
        onJoin?.(waiter);
        signal.addEventListener('abort', () => this.move(waiter));
        this.move(waiter, first ? this.ahead : this.ordinary, first);
        this.serveWaiters();
        if (!isServed) call.observer?.onWait?.(call, 'queue');
      });
    return call.waitFor(wait, { onLate: (late) => late.kind === 'permit' && late.end() }).finally(this.serveWaiters);
  }

  readonly serveWaiters = (): void => {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    for (let waiter; (waiter = this.#next());) {
      const { call } = waiter;
      const wait = this.#slots.timeUntilSlot(call);
      if (wait > 0) {
        if (wait < Infinity) this.serveAfter(wait, call);
        return;
      }
      waiter.serve(this.#timed(call));
    }
  };

  protected serveAfter(ms: number, { policy }: GuardedCall): void {
    this.#cancelTimer = after(policy.clock, ms, this.serveWaiters);
  }

  #next(): Waiter | undefined {
    for (let oldest; (oldest = this.ahead.oldest ?? this.ordinary.oldest); this.move(oldest, this.#late)) {
      if (oldest.call.remaining() < 2 * this.#usual) continue;
      const { newest } = this.ordinary;
      const jumps = !this.ahead.size && this.#slots.prefersNewest?.(oldest) && newest!.call.remaining() > this.#usual;
      return jumps ? newest : oldest;
    }
    const { newest } = this.#late;
    return newest && newest.call.remaining() > this.#quickest ? newest : undefined;
  }

  /** Takes a waiter out of its part of the queue, and puts it into another part if one is given. */
  move(waiter: Waiter, to?: Deque<Waiter>, asOldest?: boolean): void {
    waiter.leave?.();
    waiter.leave = to?.add(waiter, asOldest);
  }

  /** Takes a slot. Its permit measures how long the attempt takes, and passes the slot on when it ends. */
  #timed(call: GuardedCall): Permit {
    const slot = this.#slots.take(call);
    let startedAt = 0;
    return {
      kind: 'permit',
      start: () => {
        startedAt = call.now();
        slot.start?.();
        this.serveWaiters();
      },
      end: (outcome) => {
        if (originHealthOf(outcome) === 'good') this.#noteDuration(call.now() - startedAt);
        slot.end(outcome);
        this.serveWaiters();
      },
    };
  }

  #noteDuration(ms: number): void {
    this.#usual += (ms - this.#usual) / 8;
    this.#quickest = Math.min(ms, this.#quickest + (ms - this.#quickest) / 8);
  }
}

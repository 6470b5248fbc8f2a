import { after } from '../../policy/clock.ts';
import { Deque } from '../deque.ts';
import { originHealthOf, type Stopped } from '../outcome.ts';
import { callsCanVanish, watched, Watchdog } from './abandonment.ts';
import type { GuardedCall, Permit } from './guard.ts';

/** What a guard hands out. */
export interface Turns {
  /** The time until there is one for this call. It is `Infinity` if another attempt has to end first. */
  timeUntilTurn(call: GuardedCall): number;
  take(call: GuardedCall): Permit;
  /** Whether the next turn goes to the newest waiter, and not to this one. */
  prefersNewest?(oldest: Waiter): boolean;
}

/** Without an answer, the waiter has to ask again. */
type Answer = Permit | Stopped | undefined;

export interface Waiter {
  readonly call: GuardedCall;
  readonly since: number;
  readonly ticket: number;
  /** Takes it out of the line. */
  leave?: () => void;
  serve(answer?: Answer): void;
}

/** Attempts that wait for a turn. They are served in order, and none gets a turn that it has no time left to use. */
export class WaitingLine {
  /** How many have joined so far. */
  joined = 0;
  #turns: Turns;
  #ahead = new Deque<Waiter>();
  #ordinary = new Deque<Waiter>();
  /** Those near their deadline, which get only the turns that no other wants. */
  #late = new Deque<Waiter>();
  /** How long attempts take: as a rule, and at best. */
  #usual = 0;
  #quickest = 0;
  #cancelTimer?: () => void;
  #watchdog = callsCanVanish() ? new Watchdog() : undefined;

  constructor(turns: Turns) {
    this.#turns = turns;
  }

  get size(): number {
    return this.#ahead.size + this.#ordinary.size + this.#late.size;
  }

  get oldest(): Waiter | undefined {
    return this.#late.oldest ?? this.#ordinary.oldest;
  }

  /** A turn, if there is one that no waiter can have. */
  takeFreeTurn(call: GuardedCall): Permit | undefined {
    this.#watchdog?.reclaim();
    const isFree = !this.#ahead.size && !this.#ordinary.size && this.#turns.timeUntilTurn(call) <= 0;
    return isFree ? watched(this.#timed(call), this.#watchdog?.watch()) : undefined;
  }

  /** Resolves once the call is served. Its signal or deadline ends the wait. */
  async join(call: GuardedCall, first?: boolean): Promise<Permit | Stopped> {
    let waiter: Waiter | undefined;
    let answer: Answer;
    const watch = this.#watchdog?.watch(() => waiter?.serve(), this.serveWaiters);
    const wait = (signal: AbortSignal): Promise<Answer> =>
      new Promise((resolve) => {
        const serve = (given?: Answer): void => {
          this.#move(waiter!);
          resolve(given?.kind === 'permit' ? watched(given, watch) : given);
        };
        waiter = { call, since: call.now(), ticket: ++this.joined, serve };
        signal.addEventListener('abort', () => serve());
        this.#move(waiter, first ? this.#ahead : this.#ordinary, first);
        this.serveWaiters();
      });
    try {
      answer = await call.waitFor(wait, { onLate: (late) => late?.kind === 'permit' && late.end() });
      return answer ?? this.join(call, first);
    } finally {
      if (answer?.kind !== 'permit') watch?.stop();
      this.serveWaiters();
    }
  }

  /** Puts those first that came after `joinedBefore` others, or else the newest. Returns whether any waits there. */
  moveAhead(joinedBefore: number, orNewest: boolean): boolean {
    const moved: Waiter[] = [];
    for (let waiter; (waiter = this.#ordinary.newest); moved.push(waiter)) {
      if (waiter.ticket <= joinedBefore && (moved.length || !orNewest)) break;
      this.#move(waiter);
    }
    for (const waiter of moved.reverse()) this.#move(waiter, this.#ahead);
    return this.#ahead.size > 0;
  }

  readonly serveWaiters = (): void => {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    for (let waiter; (waiter = this.#next());) {
      const { call } = waiter;
      const wait = this.#turns.timeUntilTurn(call);
      if (wait > 0) {
        // Where calls can vanish, the waiters' own timers take this one's place.
        if (wait < Infinity && !this.#watchdog) this.#cancelTimer = after(call.policy.clock, wait, this.serveWaiters);
        return;
      }
      waiter.serve(this.#timed(call));
    }
  };

  #next(): Waiter | undefined {
    for (let oldest; (oldest = this.#ahead.oldest ?? this.#ordinary.oldest); this.#move(oldest, this.#late)) {
      if (oldest.call.remaining() < 2 * this.#usual) continue;
      const { newest } = this.#ordinary;
      const jumps = !this.#ahead.size && this.#turns.prefersNewest?.(oldest) && newest!.call.remaining() > this.#usual;
      return jumps ? newest : oldest;
    }
    const { newest } = this.#late;
    return newest && newest.call.remaining() > this.#quickest ? newest : undefined;
  }

  /** Takes a waiter out of its part of the line, and puts it into another if one is given. */
  #move(waiter: Waiter, to?: Deque<Waiter>, asOldest?: boolean): void {
    waiter.leave?.();
    waiter.leave = to?.add(waiter, asOldest);
  }

  /** A turn that teaches how long attempts take, and is passed on when it ends. */
  #timed(call: GuardedCall): Permit {
    const turn = this.#turns.take(call);
    let startedAt = 0;
    return {
      kind: 'permit',
      start: () => {
        startedAt = call.now();
        turn.start?.();
        this.serveWaiters();
      },
      end: (outcome) => {
        if (originHealthOf(outcome) === 'good') this.#noteDuration(call.now() - startedAt);
        turn.end(outcome);
        this.serveWaiters();
      },
    };
  }

  #noteDuration(ms: number): void {
    this.#usual += (ms - this.#usual) / 8;
    this.#quickest = Math.min(ms, this.#quickest + (ms - this.#quickest) / 8);
  }
}

import { QueueFullError } from '../errors.ts';
import { stopped, type Stopped } from '../outcome.ts';
import type { GuardedCall, Permit } from './guard.ts';

export interface Waiter {
  readonly call: GuardedCall;
  readonly since: number;
  readonly resolve: (answer: Permit | Stopped) => void;
  older?: Waiter;
  newer?: Waiter;
  gone?: boolean;
}

export const queueFull = (queue: number): Stopped =>
  stopped(new QueueFullError(`The queue is full (concurrency.queue: ${queue})`), 'queue-full');

/** Attempts that wait at a guard. It is a linked list, since they are served from either end and leave from anywhere. */
export class WaitingLine {
  size = 0;
  oldest?: Waiter;
  newest?: Waiter;
  #usualDuration = 0;

  /** Resolves once the call is served. Its signal or deadline ends the wait, and `onLeave` is told. */
  join(call: GuardedCall, onLeave?: () => void): Promise<Permit | Stopped> {
    const wait = (signal: AbortSignal): Promise<Permit | Stopped> =>
      new Promise((resolve) => {
        const waiter: Waiter = { call, since: call.now(), resolve, older: this.newest };
        if (this.newest) this.newest.newer = waiter;
        this.newest = waiter;
        this.oldest ??= waiter;
        this.size++;
        signal.addEventListener('abort', () => {
          this.#remove(waiter);
          onLeave?.();
        });
      });
    return call.waitFor(wait, { onLate: (answer) => answer.kind === 'permit' && answer.end() });
  }

  serve(waiter: Waiter, answer: Permit | Stopped): void {
    this.#remove(waiter);
    waiter.resolve(answer);
  }

  /** Learns how long an attempt takes. */
  noteDuration(ms: number): void {
    this.#usualDuration += (ms - this.#usualDuration) / 8;
  }

  /** The oldest waiter with time enough for an attempt, or else the newest. Those passed over leave at their deadline. */
  oldestInTime(): Waiter | undefined {
    let waiter = this.oldest;
    while (waiter?.newer && waiter.call.remaining() < 2 * this.#usualDuration) waiter = waiter.newer;
    return waiter;
  }

  #remove(waiter: Waiter): void {
    if (waiter.gone) return;
    waiter.gone = true;
    const { older, newer } = waiter;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    this.size--;
  }
}

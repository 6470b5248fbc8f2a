import { QueueFullError } from '../errors.ts';
import { stopped, type Stopped } from '../outcome.ts';
import { callsCanVanish, Watchdog, type Watch } from './abandonment.ts';
import type { GuardedCall, Permit } from './guard.ts';

export interface Waiter {
  readonly call: GuardedCall;
  readonly since: number;
  readonly resolve: (answer: Permit | Stopped) => void;
  watch?: Watch;
  older?: Waiter;
  newer?: Waiter;
  gone?: boolean;
}

export const queueFull = (queue: number): Stopped =>
  stopped(new QueueFullError(`The queue is full (concurrency.queue: ${queue})`), 'queue-full');

function watched(permit: Permit, watch: Watch): Permit {
  let held: Permit | undefined = permit;
  const end: Permit['end'] = (outcome) => {
    const ending = held;
    held = undefined;
    ending?.end(outcome);
  };
  watch.onVanish = end;
  return {
    kind: 'permit',
    start: () => held?.start?.(),
    end(outcome) {
      watch.stop();
      end(outcome);
    },
  };
}

/** Attempts that wait at a guard. It is a linked list, since they are served from either end and leave from anywhere. */
export class WaitingLine {
  size = 0;
  oldest?: Waiter;
  newest?: Waiter;
  #usualDuration = 0;
  #watchdog = callsCanVanish() ? new Watchdog() : undefined;

  /** Resolves once the call is served. Its signal or deadline ends the wait, and `onChange` is told. */
  join(call: GuardedCall, onChange?: () => void): Promise<Permit | Stopped> {
    const wait = (signal: AbortSignal): Promise<Permit | Stopped> =>
      new Promise((resolve) => {
        const waiter: Waiter = { call, since: call.now(), resolve, older: this.newest };
        if (this.newest) this.newest.newer = waiter;
        this.newest = waiter;
        this.oldest ??= waiter;
        this.size++;
        waiter.watch = this.#watchdog?.watch(onChange);
        if (waiter.watch) waiter.watch.onVanish = () => this.#remove(waiter);
        signal.addEventListener('abort', () => {
          if (!waiter.gone) waiter.watch?.stop();
          this.#remove(waiter);
          onChange?.();
        });
      });
    return call.waitFor(wait, { onLate: (answer) => answer.kind === 'permit' && answer.end() });
  }

  serve(waiter: Waiter, answer: Permit | Stopped): void {
    this.#remove(waiter);
    const { watch } = waiter;
    if (watch && answer.kind === 'permit') waiter.resolve(watched(answer, watch));
    else waiter.resolve(answer);
  }

  /** For a permit given without a wait: sees that it is ended if its call vanishes. */
  watch(permit: Permit): Permit {
    return this.#watchdog ? watched(permit, this.#watchdog.watch()) : permit;
  }

  /** Takes back what vanished calls hold. */
  reclaim(): void {
    this.#watchdog?.reclaim();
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

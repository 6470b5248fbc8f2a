import { callable } from '../../config/readers.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { after, systemClock } from '../../policy/clock.ts';
import type { ReporterHealth } from '../api/types.ts';
import { detached } from '../support/waiting.ts';

/** Changes within this time are merged into one call of each listener. */
const GATHER_FOR = 200;
/** How often the health is polled, to notice stalls and changes made by other processes. */
const READ_EVERY = 3000;
const NETWORK_EVENTS = ['online', 'offline'];

interface Subscriber {
  listener(health: ReporterHealth): unknown;
  /** The counts, state and cause that the listener last received, joined for comparison. */
  told?: string;
}

/** Calls listeners when a queue's health changes. Without listeners, it does not read the store. */
export class Subscriptions {
  #watchOtherTabs?: (onChange: () => void) => (() => void) | undefined;
  #stopWatching?: () => void;
  #subscribers = new Set<Subscriber>();
  #read!: () => Promise<ReporterHealth>;
  #reading = Promise.resolve();
  #next?: { wait: number; cancel(): void };
  #closed = false;

  constructor(watchOtherTabs?: (onChange: () => void) => (() => void) | undefined) {
    this.#watchOtherTabs = watchOtherTabs;
  }

  add(listener: unknown, read: () => Promise<ReporterHealth>): () => void {
    const subscriber = { listener: callable(listener, 'listener') } as Subscriber;
    if (this.#closed) return () => {};
    if (!this.#subscribers.size) {
      this.#stopWatching = this.#watchOtherTabs?.(this.changed);
      for (const name of NETWORK_EVENTS) globalThis.addEventListener?.(name, this.changed);
    }
    this.#subscribers.add(subscriber);
    this.#read = read;
    this.#readSoon();
    return () => void (this.#subscribers.delete(subscriber) && !this.#subscribers.size && this.#stop());
  }

  readonly changed = (): void => this.#readIn(GATHER_FOR);

  #readIn(wait: number): void {
    if (!this.#subscribers.size || (this.#next && this.#next.wait <= wait)) return;
    this.#next?.cancel();
    this.#next = { wait, cancel: detached(() => after(systemClock, wait, () => this.#readSoon(), true)) };
  }

  /** Queues a read. Reads run one at a time, and callers share a read that has not started yet. */
  #readSoon(): void {
    if (this.#next?.wait === 0) return;
    this.#next?.cancel();
    this.#next = { wait: 0, cancel() {} };
    this.#reading = detached(() => this.#reading.then(() => this.#tell()));
  }

  async #tell(): Promise<void> {
    this.#next?.cancel();
    this.#next = undefined;
    // A failed read is ignored: the reporter logs store failures elsewhere, and the next read tries again.
    const health = await this.#read().catch(() => undefined);
    const news =
      health && [health.pending, health.dead, health.unresolved, health.owedAlerts, health.state, health.cause].join();
    for (const subscriber of this.#subscribers) {
      if (!health || subscriber.told === news) continue;
      subscriber.told = news;
      quietly(() => subscriber.listener(health));
    }
    this.#readIn(READ_EVERY);
  }

  #stop(): void {
    this.#next?.cancel();
    this.#next = undefined;
    this.#stopWatching?.();
    for (const name of NETWORK_EVENTS) globalThis.removeEventListener?.(name, this.changed);
  }

  close(): void {
    this.#closed = true;
    this.#subscribers.clear();
    this.#stop();
  }
}

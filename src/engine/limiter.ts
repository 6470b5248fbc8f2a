/** Slots for attempts, handed out in order of arrival. */
export class Limiter {
  active = 0;
  /** Each waiter, with the limit that its policy sets. */
  readonly waiters = new Map<() => void, number>();

  /** Takes a slot if one is free and nobody waits for it. */
  take(limit: number): boolean {
    const free = this.active < limit && !this.waiters.size;
    if (free) this.active++;
    return free;
  }

  /** Resolves once a slot is taken. An abort gives up the place in the queue. */
  wait(limit: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      this.waiters.set(resolve, limit);
      signal.addEventListener('abort', () => this.waiters.delete(resolve));
    });
  }

  release(): void {
    this.active--;
    for (const [admit, limit] of this.waiters) {
      if (this.active >= limit) break;
      this.waiters.delete(admit);
      this.active++;
      admit();
    }
  }
}

const BEAT = 25;
const SILENT_TOO_LONG = 3000;

/**
 * On workerd a request can be dropped with its timers and promises, so that what it holds is never given back. It is
 * also dropped if it only waits for another request, and it must not touch another's timers.
 */
export const callsCanVanish = (): boolean => globalThis.navigator?.userAgent === 'Cloudflare-Workers';

export interface Watch {
  seenAt: number;
  /** Gives back what the call holds. */
  onVanish(): void;
  /** To be called by the call itself, when it holds nothing more. */
  stop(): void;
}

/** Has each call at a guard show by a timer of its own that it is still there. */
export class Watchdog {
  #watches = new Set<Watch>();

  watch(onBeat?: () => void): Watch {
    const timer = setInterval(() => {
      watch.seenAt = Date.now();
      this.reclaim();
      onBeat?.();
    }, BEAT);
    const watch: Watch = {
      seenAt: Date.now(),
      onVanish() {},
      stop: () => {
        clearInterval(timer);
        this.#watches.delete(watch);
      },
    };
    this.#watches.add(watch);
    return watch;
  }

  reclaim(): void {
    for (const watch of this.#watches) {
      if (Date.now() - watch.seenAt < SILENT_TOO_LONG) continue;
      this.#watches.delete(watch);
      watch.onVanish();
    }
  }
}

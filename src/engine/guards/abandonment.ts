import type { Permit } from './guard.ts';

const BEAT = 25;
const SILENT_TOO_LONG = 3000;
/** After a stall every call looks silent. This leaves time for the timers of those that are alive. */
const LAST_CHANCE = 8 * BEAT;

/**
 * On workerd a request can be dropped with its timers and promises, so that what it holds is never given back. It is
 * also dropped if it only waits for another request, and it must not touch another's timers.
 */
export const callsCanVanish = (): boolean => globalThis.navigator?.userAgent === 'Cloudflare-Workers';

interface Watch {
  /** When it is taken for gone, once it has been found silent. */
  goneAt?: number;
  /** Gives back what the call holds. */
  onVanish(): void;
  /** To be called by the call itself, when it holds nothing more. */
  stop(): void;
}

/** Has each call at a guard show by a timer of its own that it is still there. */
export class Watchdog {
  /** When each was last seen, the longest ago first. */
  #seen = new Map<Watch, number>();

  watch(onVanish = () => {}, onBeat?: () => void): Watch {
    const timer = setInterval(() => {
      watch.goneAt = undefined;
      if (this.#seen.delete(watch)) this.#seen.set(watch, Date.now());
      this.reclaim();
      onBeat?.();
    }, BEAT);
    const watch: Watch = {
      onVanish,
      stop: () => {
        clearInterval(timer);
        this.#seen.delete(watch);
      },
    };
    this.#seen.set(watch, Date.now());
    return watch;
  }

  reclaim(): void {
    const now = Date.now();
    for (const [watch, seenAt] of this.#seen) {
      if (now - seenAt < SILENT_TOO_LONG || now < (watch.goneAt ?? now)) return;
      if (watch.goneAt === undefined) watch.goneAt = now + LAST_CHANCE;
      else if (this.#seen.delete(watch)) watch.onVanish();
    }
  }
}

/** Sees that a permit is ended if its call vanishes. */
export function watched(permit: Permit, watch?: Watch): Permit {
  if (!watch) return permit;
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

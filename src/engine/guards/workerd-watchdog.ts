import { stopped } from '../call/outcome.ts';
import type { GuardedCall, Permit } from './guard.ts';
import { SlotQueue, type Answer, type Slots, type Waiter } from './slot-queue.ts';

const BEAT = 25;
const SILENT_TOO_LONG = 3000;
/** After the event loop has stalled, every call seems silent. This leaves time for the heartbeats of live calls. */
const LAST_CHANCE = 8 * BEAT;

/**
 * On workerd a request can be dropped with its timers and promises, so that its slots are never released. A request is
 * also dropped if it only waits for another one, and it must not touch another's timers.
 */
const callsCanVanish = (): boolean => globalThis.navigator?.userAgent === 'Cloudflare-Workers';

interface Watch {
  /** When the call is taken for gone, once its heartbeat has been missed. */
  goneAt?: number;
  /** Releases the call's slot, or its place in the queue. */
  onVanish(): void;
  /** To be called by the call itself, when it holds nothing more. */
  stop(): void;
}

/** Has each call at a guard show by a heartbeat, a timer of its own, that it is still there. */
class Watchdog {
  /** The time of each call's last heartbeat, the oldest first. */
  #seen = new Map<Watch, number>();

  watch(onBeat?: () => void): Watch {
    const timer = setInterval(() => {
      watch.goneAt = undefined;
      if (this.#seen.delete(watch)) this.#seen.set(watch, Date.now());
      this.reclaim();
      onBeat?.();
    }, BEAT);
    const watch: Watch = {
      onVanish() {},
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

/** Given to a waiter that was taken for gone. If it is still there, it joins again. */
const TAKEN_FOR_GONE = /* @__PURE__ */ stopped(undefined);

/** A queue that takes back the slots and places of calls that have vanished. */
class WatchedQueue extends SlotQueue {
  #watchdog = new Watchdog();

  override takeFreeSlot(call: GuardedCall): Permit | undefined {
    this.#watchdog.reclaim();
    const permit = super.takeFreeSlot(call);
    return permit && watched(permit, this.#watchdog.watch());
  }

  override async join(call: GuardedCall, first?: boolean): Promise<Answer> {
    const watch = this.#watchdog.watch(this.serveWaiters);
    function watchWaiter(waiter: Waiter): void {
      const { serve } = waiter;
      watch.onVanish = () => serve(TAKEN_FOR_GONE);
      waiter.serve = (given) => serve(given.kind === 'permit' ? watched(given, watch) : given);
    }
    let answer: Answer | undefined;
    try {
      answer = await super.join(call, first, watchWaiter);
      return answer === TAKEN_FOR_GONE ? this.join(call, first) : answer;
    } finally {
      if (answer?.kind !== 'permit') watch.stop();
    }
  }

  /** One request may not set a timer for another, so each waiter's heartbeat serves the queue. */
  protected override serveAfter(): void {}
}

export const createSlotQueue = (slots: Slots): SlotQueue => new (callsCanVanish() ? WatchedQueue : SlotQueue)(slots);

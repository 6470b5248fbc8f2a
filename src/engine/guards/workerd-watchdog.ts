import { stopped } from '../call/outcome.ts';
import type { GuardedCall, Permit } from './guard.ts';
import { SlotQueue, type Answer, type Slots, type Waiter } from './slot-queue.ts';

const BEAT = 25;
const SILENT_TOO_LONG = 3000;
/** A grace period. After an event-loop stall every call looks silent, so live calls get time to send a heartbeat. */
const LAST_CHANCE = 8 * BEAT;

/**
 * workerd can drop a request with its timers and promises, so that its slots are never released. It also drops a
 * request that only waits for another request, and forbids one request to touch another's timers.
 */
const callsCanVanish = (): boolean => globalThis.navigator?.userAgent === 'Cloudflare-Workers';

interface Watch {
  /** Set once the call has missed its heartbeats: the time at which it is presumed to have vanished. */
  goneAt?: number;
  /** Releases the call's slot, or its place in the queue. */
  onVanish(): void;
  /** Stops the heartbeat. Only the call itself may do this, once it holds no slot and no place in the queue. */
  stop(): void;
}

/** Detects vanished calls. Each call that holds or awaits a slot runs its own timer as a heartbeat. */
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

/** Wraps a permit so that it is ended if its call vanishes. */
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

/** The answer for a waiter that is presumed to have vanished. If it is in fact alive, it joins the queue again. */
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

  /** Sets no timer, since workerd forbids one request to set one for another. Heartbeats call `serveWaiters`. */
  protected override serveAfter(): void {}
}

export const createSlotQueue = (slots: Slots): SlotQueue => new (callsCanVanish() ? WatchedQueue : SlotQueue)(slots);

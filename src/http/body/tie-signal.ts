import { follow } from '../../engine/call/follow-signal.ts';
import { keepAlive } from './real-body.ts';

type Unfollow = () => void;

let unfollowLater: FinalizationRegistry<WeakRef<Unfollow>> | undefined;

/** Forwards an abort to a weakly held controller. Only the signal holds the unsubscribe function strongly. */
function followWeakly(signal: AbortSignal, controller: WeakRef<AbortController>): WeakRef<Unfollow> {
  const unfollow = follow(signal, (reason) => {
    unfollow();
    controller.deref()?.abort(reason);
  });
  return new WeakRef(unfollow);
}

/**
 * Lets the caller's signal abort a body until the body is garbage-collected. The body also keeps `sources` alive,
 * because in Node a collected Request stops forwarding its signal.
 */
export function tieToBody(body: object, signal: AbortSignal, controller: AbortController, sources: unknown): void {
  keepAlive(body, [controller, sources]);
  if (!globalThis.FinalizationRegistry || !globalThis.WeakRef) {
    follow(signal, (reason) => controller.abort(reason));
    return;
  }
  // The registry must not hold the signal, whose listeners or reason may lead back to the body.
  unfollowLater ??= new FinalizationRegistry((unfollow) => unfollow.deref()?.());
  unfollowLater.register(body, followWeakly(signal, new WeakRef(controller)));
}

import { follow } from '../../engine/call/follow-signal.ts';
import { keepAlive } from '../request/body.ts';

let unfollowLater: FinalizationRegistry<() => void> | undefined;

const abortWeakly = (controller: WeakRef<AbortController>) => (reason: unknown) => controller.deref()?.abort(reason);

/**
 * Lets the caller's signal stop a body for as long as the body exists, and no longer. The body also holds `sources`,
 * because in Node a Request that is collected stops passing on its signal.
 */
export function tieToBody(body: object, signal: AbortSignal, controller: AbortController, sources: unknown): void {
  keepAlive(body, [controller, sources]);
  if (!globalThis.FinalizationRegistry || !globalThis.WeakRef) {
    follow(signal, (reason) => controller.abort(reason));
    return;
  }
  unfollowLater ??= new FinalizationRegistry((unfollow) => unfollow());
  unfollowLater.register(body, follow(signal, abortWeakly(new WeakRef(controller))));
}

import type { Call } from '../call/call.ts';
import { follow, throwIfAborted } from '../call/follow-signal.ts';
import { errorOf, hasValue, resultOf, valueOf, type Ending, type Outcome } from '../call/outcome.ts';

/** Runs a call from its start to what the caller gets. */
export async function runCall<T>(call: Call<T>): Promise<T> {
  const { signal, observer, stages } = call;
  throwIfAborted(signal);
  const unfollow = signal && follow(signal, (reason) => interruptSoon(call, reason));
  let outcome: Outcome<T> | undefined;
  let delivered: T | undefined;
  try {
    observer?.onStart?.(call);
    let ending: Ending<T> | undefined;
    while (!ending) ending = await stages.cycle(call);

    outcome = ending.outcome;
    if (call.isCalledOff(outcome)) {
      throwIfAborted(signal);
      throw errorOf(outcome);
    }
    observer?.onOutcome?.(call, outcome, ending.reason);
    delivered = ending.reason ? await stages.giveUp(call, outcome) : resultOf(outcome);
    return delivered;
  } catch (error) {
    call.discard(valueOf(outcome));
    observer?.onThrow?.(call, error);
    throw error;
  } finally {
    unfollow?.();
    call.discard(valueOf(call.takeHeld()));
    call.task.finish?.(delivered, hasValue(outcome) ? outcome.controller : undefined);
    observer?.onEnd?.(call);
  }
}

/** Interrupts after two microtasks, so that a result which arrived in the same instant is not thrown away. */
function interruptSoon<T>(call: Call<T>, reason: unknown): void {
  queueMicrotask(() => queueMicrotask(() => call.interrupt(reason)));
}

import { attempt } from './attempt.ts';
import type { Call } from './call.ts';
import { follow, throwIfAborted } from './follow-signal.ts';
import { record, waitForRetry } from './loop.ts';
import { errorOf, hasValue, valueOf, type Ending, type Failed, type Outcome } from './outcome.ts';

/** Makes attempts ahead of the usual loop, which takes over if this gives no ending. */
type OwnLoop<T> = (call: Call<T>) => Promise<Ending<T> | undefined>;

/** Runs a call from its start to what the caller gets. */
export function runCall<T>(call: Call<T>, ownLoop?: OwnLoop<T>): Promise<T> {
  const { telemetry } = call.policy;
  return telemetry ? telemetry.traceCall(call, () => run(call, ownLoop)) : run(call, ownLoop);
}

async function run<T>(call: Call<T>, ownLoop?: OwnLoop<T>): Promise<T> {
  const { signal, observer, steps } = call;
  throwIfAborted(signal);
  const unfollow = signal && follow(signal, (reason) => interruptSoon(call, reason));
  let outcome: Outcome<T> | undefined;
  let delivered: T | undefined;
  try {
    observer?.onStart?.(call);
    let ending = ownLoop && (await ownLoop(call));
    while (!ending) {
      const attemptsBefore = call.attempts;
      const latest = await (steps.aroundAttempt?.(call, attempt) ?? attempt(call));
      ending = record(call, latest, attemptsBefore) ?? (await waitForRetry(call, latest as Failed<T>));
    }

    outcome = ending.outcome;
    if (call.isCalledOff(outcome)) {
      throwIfAborted(signal);
      throw errorOf(outcome);
    }
    observer?.onOutcome?.(call, outcome, ending.reason);
    const recovered = ending.reason && call.policy.recover && (await steps.recover!(call, outcome));
    if (!recovered && !hasValue(outcome)) throw outcome.error;
    delivered = recovered ? recovered.value : valueOf(outcome);
    return delivered!;
  } catch (error) {
    call.discard(valueOf(outcome));
    observer?.onThrow?.(call, error);
    throw error;
  } finally {
    unfollow?.();
    call.releaseHeld();
    call.task.finish?.(delivered, hasValue(outcome) ? outcome.controller : undefined);
    observer?.onEnd?.(call);
  }
}

/** The two hops let a result through that was there in the same instant: work that is done should not be thrown away. */
function interruptSoon<T>(call: Call<T>, reason: unknown): void {
  queueMicrotask(() => queueMicrotask(() => call.interrupt(reason)));
}

import type { CallResult } from '../policy/events.ts';
import type { Call } from './call.ts';
import { follow, throwIfAborted } from './follow-signal.ts';
import { errorOf, hasValue, valueOf, type Ending, type Outcome } from './outcome.ts';

/** Makes the attempts of a call. */
type Loop<T> = (call: Call<T>) => Promise<Ending<T>>;

/** Runs a call from its start to what the caller gets. */
export function runCall<T>(call: Call<T>, loop: Loop<T>): Promise<T> {
  const { telemetry } = call.policy;
  return telemetry ? telemetry.traceCall(call, () => run(call, loop)) : run(call, loop);
}

async function run<T>(call: Call<T>, loop: Loop<T>): Promise<T> {
  const { signal } = call;
  throwIfAborted(signal);
  const unfollow = signal && follow(signal, (reason) => interruptSoon(call, reason));
  let result: CallResult = 'rejected';
  let outcome: Outcome<T> | undefined;
  let delivered: T | undefined;
  try {
    call.tell('onStart');
    const ending = await loop(call);
    const { reason } = ending;
    outcome = ending.outcome;
    if (call.isCalledOff(outcome)) {
      result = 'aborted';
      throwIfAborted(signal);
      throw errorOf(outcome);
    }
    if (outcome.kind === 'succeeded') {
      result = 'succeeded';
      call.tell('onSuccess');
    } else if (call.attempts) result = 'failed';

    if (reason) call.tell('onGiveUp', { outcome, reason });
    const recovered = reason && call.policy.recover && (await call.steps.recover!(call, outcome));
    if (recovered) result = 'recovered';
    else if (!hasValue(outcome)) throw outcome.error;
    delivered = recovered ? recovered.value : valueOf(outcome);
    return delivered!;
  } catch (error) {
    call.discard(valueOf(outcome));
    if (signal?.aborted && !call.failure) result = 'aborted';
    if (result !== 'aborted') call.tell('onThrow', error);
    throw error;
  } finally {
    unfollow?.();
    call.releaseHeld();
    call.result = result;
    call.task.finish?.(delivered, hasValue(outcome) ? outcome.controller : undefined);
    call.tell('onEnd', result);
  }
}

/** The two hops let a result through that was there in the same instant: work that is done should not be thrown away. */
function interruptSoon<T>(call: Call<T>, reason: unknown): void {
  queueMicrotask(() => queueMicrotask(() => call.interrupt(reason)));
}

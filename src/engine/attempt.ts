import type { Call } from './call.ts';
import { QueueFullError, RetryAfterError } from './errors.ts';
import { sendHedged } from './hedge.ts';
import { circuitOpen, send } from './send.ts';
import { fatal, type Outcome } from './task.ts';

/** Sits out a pause that the origin asked another call for. */
async function respectPause<T>(call: Call<T>, max: number): Promise<Outcome<T> | undefined> {
  for (let wait; (wait = call.shared.origin.pausedUntil - call.now()) > 0; await call.sleep(wait)) {
    if (wait > max || wait >= call.remaining()) {
      return fatal(new RetryAfterError(Math.ceil(wait)), wait > max ? 'retry-after' : 'deadline');
    }
  }
  return undefined;
}

function dispatch<T>(call: Call<T>): Promise<Outcome<T>> {
  const { hedge } = call.policy;
  return hedge && call.task.mayRepeat() ? sendHedged(call, hedge) : send(call);
}

async function passGates<T>(call: Call<T>): Promise<Outcome<T>> {
  const { beforeAttempt, breaker, concurrency, retryAfter } = call.policy;
  const { limiter } = call.shared;
  if (breaker && call.shared.breaker.blockedFor(call.now())) return circuitOpen(call);
  let hasSlot = false;
  let refusal;
  try {
    // The hook holds no slot and no probe, so it can fetch a token through the same client.
    if (beforeAttempt)
      await call.guard((signal) => beforeAttempt(call.context({ attempt: call.attempts + 1, signal })));
    if (concurrency && !limiter.take(concurrency.limit)) {
      if (limiter.waiters.size >= concurrency.queue) {
        return fatal(new QueueFullError(`The queue is full (concurrency.queue: ${concurrency.queue})`), 'queue-full');
      }
      await call.guard(
        (signal) => limiter.wait(concurrency.limit, signal),
        false,
        () => limiter.release(),
      );
    }
    hasSlot = !!concurrency;
    if (retryAfter && retryAfter.shared) refusal = await respectPause(call, retryAfter.max);
  } catch (error) {
    refusal = call.cutShort(error);
  }
  if (refusal && hasSlot) limiter.release();
  return refusal ?? dispatch(call);
}

/** One attempt: the hook, a slot, any shared pause, the breaker, and then the task. */
export function attempt<T>(call: Call<T>): Promise<Outcome<T>> {
  const { beforeAttempt, concurrency, retryAfter } = call.policy;
  return beforeAttempt || concurrency || (retryAfter && retryAfter.shared) ? passGates(call) : dispatch(call);
}

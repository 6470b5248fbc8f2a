import { after } from '../policy/clock.ts';
import type { Call } from './call.ts';
import { send } from './send.ts';
import type { Outcome } from './task.ts';

/** A twin is a luxury: it never probes a breaker, breaks a pause or queues for a slot. */
function affordTwin<T>(call: Call<T>): boolean {
  const { origin, breaker, limiter } = call.shared;
  const { budget, concurrency } = call.policy;
  const now = call.now();
  if ((call.policy.breaker && breaker.phase.state !== 'closed') || origin.pausedUntil > now) return false;
  if (concurrency && !limiter.take(concurrency.limit)) return false;
  if (!budget || origin.budget.spend(now, budget)) return true;
  if (concurrency) limiter.release();
  return false;
}

/** Sends, and sends again for as long as no answer comes. The first good outcome wins, or else the last bad one. */
export function sendHedged<T>(call: Call<T>, hedge: { after: number; max: number }): Promise<Outcome<T>> {
  return new Promise((resolve, reject) => {
    let running = 0;
    let twins = 0;
    let over = false;
    let cancelTimer: (() => void) | undefined;

    const settle = (outcome: Outcome<T>): void => {
      running--;
      if (over || (outcome.failed && running)) return call.discard(outcome);
      over = true;
      cancelTimer?.();
      call.interrupt();
      resolve(outcome);
    };
    const launch = (): void => {
      running++;
      send(call, twins > 0).then(settle, reject);
      if (twins++ < hedge.max) cancelTimer = after(call.policy.clock, hedge.after, () => affordTwin(call) && launch());
    };
    launch();
  });
}

import { after } from '../policy/clock.ts';
import type { HedgePolicy } from '../policy/policy.ts';
import type { Call } from './call.ts';
import { Permits } from './guards/permits.ts';
import { valueOf, type Outcome } from './outcome.ts';
import { runTask } from './run-task.ts';

/** Runs the task, and twins of it for as long as no answer comes. The first success wins, or else the last failure. */
export function hedge<T>(call: Call<T>, firstPermits: Permits): Promise<Outcome<T>> {
  const options = call.policy.hedge as HedgePolicy;
  return new Promise((resolve, reject) => {
    let running = 0;
    let twins = 0;
    let over = false;
    let cancelTimer: (() => void) | undefined;

    function settle(outcome: Outcome<T>): void {
      running--;
      const mayGetBetter = outcome.kind !== 'succeeded' && running > 0;
      if (over || mayGetBetter) return call.discard(valueOf(outcome));
      over = true;
      cancelTimer?.();
      call.interrupt();
      resolve(outcome);
    }

    function launch(permits: Permits): void {
      running++;
      runTask(call, permits).then(settle, reject);
      if (twins < options.max) cancelTimer = after(call.policy.clock, options.after, launchTwin);
    }

    function launchTwin(): void {
      const permits = new Permits();
      if (!permits.collectForTwin(call.guards, call)) return permits.end();
      twins++;
      launch(permits);
    }

    launch(firstPermits);
  });
}

import { after } from '../../policy/clock.ts';
import type { HedgePolicy } from '../../policy/policy.ts';
import type { Call, Stages } from '../call.ts';
import type { Feature } from '../chain.ts';
import { endPermits, type Permits } from '../guards/permits.ts';
import { valueOf, type Outcome } from '../outcome.ts';

/** A twin's 404 or 412 may only mean that the original has done the work. */
const isSuccess = <T>(outcome: Outcome<T>): boolean => outcome.kind === 'succeeded' && (outcome.status ?? 0) < 400;

/**
 * Runs the task, and twins of it for as long as no answer comes. Only a success ends the race early. Without one, the
 * outcome is the last answer such as a 404, or else the last failure, with the longest wait that any was asked for.
 */
function race<T>(
  run: Stages<T>['run'],
  call: Call<T>,
  firstPermits: Permits,
  options: HedgePolicy,
): Promise<Outcome<T>> {
  return new Promise((resolve, reject) => {
    let running = 0;
    let twins = 0;
    let over = false;
    let best: Outcome<T> | undefined;
    let notBefore = -Infinity;
    let cancelTimer: (() => void) | undefined;

    function settle(outcome: Outcome<T>): void {
      if (over) return call.discard(valueOf(outcome));
      const isWorse = best?.kind === 'succeeded' && outcome.kind !== 'succeeded' && !call.isCalledOff(outcome);
      call.discard(valueOf(isWorse ? outcome : best));
      if (!isWorse) best = outcome;
      const asked = outcome.kind === 'unwanted' && outcome.retryAfter;
      if (asked) notBefore = Math.max(notBefore, call.now() + asked);
      if (asked || outcome.kind === 'succeeded') cancelTimer?.();
      if (--running === 0 || isSuccess(outcome)) end(best!);
    }

    function end(outcome: Outcome<T>): void {
      over = true;
      cancelTimer?.();
      call.interrupt();
      const retryAfter = Math.ceil(notBefore - call.now());
      resolve(retryAfter > 0 && 'retryable' in outcome ? { ...outcome, retryAfter } : outcome);
    }

    function launch(permits: Permits): void {
      running++;
      run(call, permits).then(settle, reject);
      if (twins < options.max) cancelTimer = after(call.policy.clock, options.after, launchTwin);
    }

    function launchTwin(): void {
      const permits: Permits = [];
      for (const guard of call.findGuards()) {
        const permit = guard.admitTwin(call);
        if (!permit) return endPermits(permits);
        permits.push(permit);
      }
      twins++;
      launch(permits);
    }

    launch(firstPermits);
  });
}

/** `hedge` */
export const hedge = <T>(): Feature<T> => ({
  run(next, call, permits) {
    const options = call.policy.hedge;
    return options && call.task.mayRepeat() ? race(next, call, permits, options) : next(call, permits);
  },
});

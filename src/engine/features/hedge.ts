import { duration } from '../../backoff/duration.ts';
import { countFrom } from '../../config/readers.ts';
import { after } from '../../policy/clock.ts';
import type { HedgePolicy } from '../../policy/policy.ts';
import type { Call, Stages } from '../call/call.ts';
import type { OptionFeature } from '../feature.ts';
import { endPermits, type Permits } from '../guards/permits.ts';
import { valueOf, type Outcome } from '../call/outcome.ts';
import { nextGuards } from './admission.ts';

/** A 4xx does not win the race: a 404 or 412 may only mean that the other request has already done the work. */
const isSuccess = <T>(outcome: Outcome<T>): boolean => outcome.kind === 'succeeded' && (outcome.status ?? 0) < 400;

/**
 * Runs the task, and hedged copies of it for as long as no answer comes. Only a success ends the race early. Without a
 * success, the outcome is the last answer such as a 404, or else the last failure, with the longest Retry-After of any.
 */
function race<T>(
  run: Stages<T>['run'],
  call: Call<T>,
  firstPermits: Permits,
  options: HedgePolicy,
): Promise<Outcome<T>> {
  return new Promise((resolve, reject) => {
    let running = 0;
    let hedges = 0;
    let over = false;
    let best: Outcome<T> | undefined;
    let notBefore = -Infinity;
    let cancelTimer: (() => void) | undefined;

    function settle(outcome: Outcome<T>): void {
      if (over) return call.discard(valueOf(outcome));
      const isWorse = best?.kind === 'succeeded' && outcome.kind !== 'succeeded' && !call.isCalledOff(outcome);
      call.discard(valueOf(isWorse ? outcome : best));
      if (!isWorse) best = outcome;
      const asked = 'retryAfter' in outcome && outcome.retryAfter;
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
      if (hedges < options.max) cancelTimer = after(call.policy.clock, options.after, launchHedge);
    }

    function launchHedge(): void {
      const permits: Permits = [];
      for (const guard of nextGuards(call)) {
        const permit = guard.admitHedge(call);
        if (!permit) return endPermits(permits);
        permits.push(permit);
      }
      hedges++;
      launch(permits);
    }

    launch(firstPermits);
  });
}

export const hedge: OptionFeature<'hedge'> = {
  key: 'hedge',
  reader: (readers) => readers.group({ after: readers.duration, max: countFrom(1) }),
  default: false,
  complete: (given, path) => ({ max: 1, ...given, after: duration(given.after, `${path}.after`) }),
  stages: {
    run: (next, call, permits) =>
      call.task.mayRepeat() && !call.task.mustNotHedge
        ? race(next, call, permits, call.policy.hedge as HedgePolicy)
        : next(call, permits),
  },
};

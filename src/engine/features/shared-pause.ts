import type { Policy } from '../../policy/policy.ts';
import { RetryAfterError } from '../errors/errors.ts';
import { LONGEST_PAUSE } from '../stages/decide.ts';
import type { FeatureDefinition } from '../feature.ts';
import { stopped, type Stopped } from '../call/outcome.ts';
import { spread } from '../stages/spread.ts';
import { FREE_PERMIT, type Guard, type GuardedCall, type Permit } from '../guards/guard.ts';

const sharesPauses = ({ retryAfter }: Policy): boolean => retryAfter && retryAfter.shared;

/** Holds back the calls to an origin that has asked one of them to wait. */
class PauseGuard implements Guard {
  readonly mayWait = true;
  #pausedUntil = -Infinity;

  admit(call: GuardedCall): Permit | Stopped | Promise<Permit | Stopped> {
    const { retryAfter } = call.policy;
    if (!retryAfter || !retryAfter.shared) return FREE_PERMIT;
    const until = this.#pausedUntil;
    const wait = until - call.now();
    if (wait <= 0) return this.#permit(call);
    if (wait > retryAfter.max) return stopped(new RetryAfterError(Math.ceil(wait)), 'retry-after');
    if (wait >= call.remaining()) return stopped(new RetryAfterError(Math.ceil(wait)), 'deadline');
    call.observer?.onWait?.(call, 'pause');
    return call
      .sleep(spread(wait, call.policy, call.remaining()))
      .then(() => (this.#pausedUntil === until ? this.#permit(call) : this.admit(call)));
  }

  admitHedge(call: GuardedCall): Permit | undefined {
    if (this.#pausedUntil > call.now()) return undefined;
    return sharesPauses(call.policy) ? this.#permit(call) : FREE_PERMIT;
  }

  #permit(call: GuardedCall): Permit {
    return {
      kind: 'permit',
      end: (outcome) => {
        if (!outcome || !('retryAfter' in outcome) || !outcome.retryAfter) return;
        const until = call.now() + Math.min(outcome.retryAfter, LONGEST_PAUSE);
        this.#pausedUntil = Math.max(this.#pausedUntil, until);
      },
    };
  }
}

/** Implements `retryAfter.shared`. Hedged requests respect an origin's pause even without that option. */
export const sharedPause: FeatureDefinition = {
  key: 'sharedPause',
  isOn: (policy) => sharesPauses(policy) || policy.hedge,
  guardFor: () => PauseGuard,
};

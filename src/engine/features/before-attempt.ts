import { after } from '../../policy/clock.ts';
import type { Call } from '../call.ts';
import type { Feature } from '../chain.ts';
import { endPermits, type Permits } from '../guards/permits.ts';

/** How often a hook that is still running is suspected of waiting for another call. */
const LOOK_EVERY = 50;
/** From then on, the call that it waits for may be one that was in the queue before the hook began. */
const SURELY_STUCK = 1000;

/**
 * Runs a hook while its attempt holds a turn. The hook may call the same client, and that call would queue behind this
 * turn. So a slow hook gives its turn to the calls that have come since it began, and then takes the first place.
 */
export async function runHook<T, R>(call: Call<T>, permits: Permits, hook: () => Promise<R>): Promise<R> {
  const { guards, policy } = call;
  const lines = guards.flatMap(({ line }) => line ?? []);
  // Calls that are made together have all joined the queue by the time that this goes on.
  if (lines.length) await Promise.resolve();

  const began = call.now();
  const marks = lines.map((line) => line.joined);
  let cancelTimer: (() => void) | undefined;
  function lookAgainSoon(): void {
    cancelTimer = after(policy.clock, LOOK_EVERY, () => {
      const stuck = call.now() - began >= SURELY_STUCK;
      const moved = lines.filter((line, index) => line.moveAhead(marks[index]!, stuck));
      if (moved.length) endPermits(permits);
      lookAgainSoon();
    });
  }
  if (lines.length) lookAgainSoon();
  try {
    return await hook();
  } finally {
    cancelTimer?.();
  }
}

/** `beforeAttempt` */
export const beforeAttempt = <T>(): Feature<T> => ({
  admit(next, call, permits) {
    const hook = call.policy.beforeAttempt;
    if (!hook) return next(call, permits);
    const attempt = call.attempts + call.skipped + 1;
    return runHook(call, permits, () => call.waitFor((signal) => hook(call.context({ attempt, signal })))).then(() =>
      next(call, permits),
    );
  },
});

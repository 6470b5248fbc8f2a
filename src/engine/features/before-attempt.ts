import { after } from '../../policy/clock.ts';
import type { RetryContext } from '../../policy/events.ts';
import type { Call } from '../call.ts';
import type { Refusal } from '../guards/guard.ts';
import type { Permits } from '../guards/permits.ts';

/** How often a hook that is still running is suspected of waiting for another call. */
const LOOK_EVERY = 50;
/** From then on, the call that it waits for may be one that was in the queue before the hook began. */
const SURELY_STUCK = 1000;

/**
 * Runs `beforeAttempt` after the guards that wait, so that what it sets is fresh when the request leaves. The hook may
 * call the same client, and that call would queue behind the turn which the hook holds. So a slow hook gives its turn to
 * the calls that have come since it began, and then takes the first place in the queue.
 */
export async function prepare<T>(call: Call<T>, permits: Permits): Promise<Refusal | undefined> {
  const { guards, policy } = call;
  const hook = policy.beforeAttempt as (context: RetryContext) => unknown;
  const lines = guards.flatMap(({ line }) => line ?? []);
  const admission = permits.collect(
    guards.filter((guard) => guard.mayWait),
    call,
  );
  // Calls that are made together have all joined the queue by the time that this goes on.
  const refusal = admission || lines.length ? await admission : undefined;
  if (refusal) return refusal;

  const began = call.now();
  const marks = lines.map((line) => line.joined);
  let cancelTimer: (() => void) | undefined;
  function lookAgainSoon(): void {
    cancelTimer = after(policy.clock, LOOK_EVERY, () => {
      const stuck = call.now() - began >= SURELY_STUCK;
      const moved = lines.filter((line, index) => line.moveAhead(marks[index]!, stuck));
      if (moved.length) permits.end();
      lookAgainSoon();
    });
  }
  if (lines.length) lookAgainSoon();
  try {
    await call.waitFor((signal) => hook(call.context({ attempt: call.attempts + call.skipped + 1, signal })));
  } finally {
    cancelTimer?.();
  }
  return permits.collect(guards, call, true);
}

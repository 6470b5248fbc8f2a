import { after } from '../../policy/clock.ts';
import type { Call } from '../call.ts';
import type { Refusal } from '../guards/guard.ts';
import type { Permits } from '../guards/permits.ts';

/** How often a hook that is still running is suspected of waiting for another call. */
const LOOK_EVERY = 50;
/** From then on, the call that it waits for may be one that was in the queue before the hook began. */
const SURELY_STUCK = 1000;

/**
 * Runs a hook after the guards that wait, so that what it sets is fresh when the request leaves. The hook may
 * call the same client, and that call would queue behind the turn which the hook holds. So a slow hook gives its turn to
 * the calls that have come since it began, and then takes the first place in the queue.
 */
export async function admitWithHook<T>(
  call: Call<T>,
  permits: Permits,
  hook: () => Promise<unknown>,
): Promise<Refusal | undefined> {
  const { guards, policy } = call;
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
    await hook();
  } finally {
    cancelTimer?.();
  }
  return permits.collect(guards, call, true);
}

export function runBeforeAttempt<T>(call: Call<T>): Promise<unknown> {
  const { beforeAttempt } = call.policy;
  const attempt = call.attempts + call.skipped + 1;
  return call.waitFor((signal) => beforeAttempt && beforeAttempt(call.context({ attempt, signal })));
}

export const prepare = <T>(call: Call<T>, permits: Permits): Promise<Refusal | undefined> | undefined =>
  call.policy.beforeAttempt ? admitWithHook(call, permits, () => runBeforeAttempt(call)) : undefined;

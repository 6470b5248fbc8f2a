import { logLine } from '../../engine/observers/failure-log.ts';
import { failedWith } from '../../engine/observers/redact.ts';
import { after } from '../../policy/clock.ts';
import type { AuthPolicy, Policy } from '../../policy/policy.ts';
import { Scope } from '../platform/scope.ts';
import { whileOtherTabsWait } from '../platform/tab-lock.ts';

const RENEW_TIMEOUT = 30_000;

/** One run of `renew`. */
export interface Renewal {
  /** Resolves with whether it worked. */
  worked: Promise<boolean>;
  isOver?: boolean;
  /** Logs why the callers get their 401, once for all of them. */
  complain(why: string): void;
}

/** By `renew`, which clients may share. */
const latest = new WeakMap<object, Renewal>();

/** Set for the calls that a `renew` makes itself. */
export const renewing = new Scope<Renewal>();

export const latestRenewal = ({ renew }: AuthPolicy): Renewal | undefined => latest.get(renew!);

export const TOO_SLOW =
  'auth.renew did not end in time. If it calls this client, have it use the fetch that it is given';

/** Runs `work` as the one renewal of a policy's `renew`, in its tab's turn and under a limit of its own. */
export function startRenewal(
  { auth, clock, logger }: Policy,
  work: (signal: AbortSignal) => Promise<unknown>,
): Renewal {
  let complained = false;
  const renewal = {
    complain(why) {
      if (!complained) logLine(logger, `the token was not renewed: ${why}`);
      complained = true;
    },
  } as Renewal;
  latest.set((auth as AuthPolicy).renew!, renewal);
  renewal.worked = whileOtherTabsWait(
    () =>
      new Promise((resolve) => {
        const controller = new AbortController();
        function end(why?: string): void {
          if (renewal.isOver) return;
          renewal.isOver = true;
          cancelTimer();
          if (why) renewal.complain(why);
          resolve(!why);
        }
        const giveUp = (): void => {
          end(TOO_SLOW);
          controller.abort();
        };
        // The callers' own waits keep the process alive.
        const cancelTimer = after(clock, RENEW_TIMEOUT, giveUp, true);
        work(controller.signal).then(
          () => end(),
          (error) => end(failedWith('auth.renew', error)),
        );
      }),
  );
  return renewal;
}

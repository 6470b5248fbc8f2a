import { logLine } from '../../engine/observers/failure-log.ts';
import { after } from '../../policy/clock.ts';
import type { AuthPolicy, Policy } from '../../policy/policy.ts';
import { Scope } from '../platform/scope.ts';
import { DEFAULT_TIMEOUT } from '../request/default-timeout.ts';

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

/** Runs `renew`, under the timeout of the call that needs it. */
export function startRenewal(renew: () => unknown, { clock, timeout, logger }: Policy): Renewal {
  let complained = false;
  const renewal = {
    complain(why) {
      if (!complained) logLine(logger, `the token was not renewed: ${why}`);
      complained = true;
    },
  } as Renewal;
  latest.set(renew, renewal);
  renewal.worked = new Promise((resolve) => {
    function end(why?: string): void {
      if (renewal.isOver) return;
      renewal.isOver = true;
      cancelTimer();
      if (why) renewal.complain(why);
      resolve(!why);
    }
    const cancelTimer = after(clock, timeout || DEFAULT_TIMEOUT, () =>
      end('auth.renew did not end within the timeout'),
    );
    // The error's message may quote a token that is not known here.
    renewing
      .run(renewal, async () => renew())
      .then(
        () => end(),
        (error) => end(`auth.renew failed with ${Object(error).name}`),
      );
  });
  return renewal;
}

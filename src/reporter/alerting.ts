import { exponential } from '../backoff/factories.ts';
import { logLine } from '../engine/failure-log.ts';
import { describeError } from '../engine/redact.ts';
import { after } from '../policy/clock.ts';
import type { Settings } from './settings.ts';
import type { ReportFailure } from './types.ts';

/** Alerts under way at once. It is high so that a sender can merge a flood of them into a few digests. */
export const ALERTS_AT_ONCE = 10_000;

const PATIENCE = 120_000;
const RETRIES = exponential();

/** The wait before an alert that has failed `tries` times is tried again. There is no last try. */
export const alertDelay = (tries: number): number => RETRIES.delay(tries)!;

/** Calls the user's `alert`, and resolves with whether it went out. Of a run of failures, the first is logged. */
export function createAlerter({ alert, clock, logger }: Settings): (failure: ReportFailure) => Promise<boolean> {
  let failing = false;
  return async (failure) => {
    let cancel: (() => void) | undefined;
    try {
      await new Promise((resolve, reject) => {
        cancel = after(clock, PATIENCE, () => reject(new Error('no answer within 2m')), true);
        Promise.resolve(alert && alert(failure)).then(resolve, reject);
      });
      failing = false;
    } catch (error) {
      // A webhook's URL is a secret in all its parts.
      const why = describeError(error).replace(/https?:\S+/g, '(a URL)');
      if (!failing) logLine(logger, `an alert did not go out, and will be tried again: ${why}`, 'warn');
      failing = true;
      return false;
    } finally {
      cancel?.();
    }
    return true;
  };
}

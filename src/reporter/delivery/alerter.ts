import { exponential } from '../../backoff/factories.ts';
import { FailureLog } from '../../engine/observers/failure-log.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { after } from '../../policy/clock.ts';
import type { Settings } from '../api/settings.ts';

/** The most alerts in flight at once. It is high so that an alert sender can merge a flood into a few digests. */
export const ALERTS_AT_ONCE = 10_000;
export const ALERT_TIMEOUT = 120_000;

const RETRIES = exponential();

/** The wait before an alert that has failed `tries` times is tried again. There is no last try. */
export const alertDelay = (tries: number): number => RETRIES.delay(tries)!;

/** Wraps `alert` in a function that resolves with whether the alert was sent. A timeout counts as not sent. */
export function createAlerter<T>(
  { clock, logger }: Settings,
  alert: (subject: T) => unknown,
): (subject: T) => Promise<boolean> {
  const log = new FailureLog();
  const bounded = (subject: T): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const sent = Promise.resolve(alert(subject));
      const cancel = after(clock, ALERT_TIMEOUT, () => reject(new Error('no answer within 2m')), true);
      sent.then(resolve, reject).finally(cancel);
    });
  return (subject) => log.alert(subject, { alert: bounded, logger });
}

/** Flushes the alert sender, so that the reporter's `flush` and `close` need not wait for its next digest. */
export const hurryAlerts = ({ alert }: Settings): unknown => quietly(() => Object(alert).flush?.());

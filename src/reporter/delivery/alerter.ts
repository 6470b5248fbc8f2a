import { exponential } from '../../backoff/factories.ts';
import { FailureLog } from '../../engine/observers/failure-log.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { after } from '../../policy/clock.ts';
import type { Settings } from '../api/settings.ts';

/**
 * The most alerts under way at once. The number is high so that a sender can merge a flood of alerts into a few
 * digests.
 */
export const ALERTS_AT_ONCE = 10_000;
export const ALERT_TIMEOUT = 120_000;

const RETRIES = exponential();

/** The wait before an alert that has failed `tries` times is tried again. There is no last try. */
export const alertDelay = (tries: number): number => RETRIES.delay(tries)!;

/** Gives a function that alerts, and resolves with whether the alert went out. One that hangs has not. */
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

/** Has an alert sender send what it has gathered, so that `flush` and `close` do not sit out the gap between digests. */
export const hurryAlerts = ({ alert }: Settings): unknown => quietly(() => Object(alert).flush?.());

import { backoff } from './factories.ts';

/** Ready-made schedules. Their names serve wherever a backoff does. */
export const presets = Object.freeze({
  /** RocketMQ's 18 delay levels, from 1s to 2h. */
  metaq: backoff('metaq'),
  /** The same, ending in 64 waits of 2h. */
  metaqExtended: backoff('metaqExtended'),
  /** 20 waits that never shrink and total 7 days. */
  week: backoff('week'),
  /** 5 to 15 minutes at random, without end. */
  throttled: backoff('throttled'),
});

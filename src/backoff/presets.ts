import { sequence, uniform } from './factories.ts';

const METAQ = '1s 5s 10s 30s 1m 2m 3m 4m 5m 6m 7m 8m 9m 10m 20m 30m 1h 2h';

/** Ready-made schedules. */
export const presets = Object.freeze({
  /** RocketMQ's 18 delay levels, from 1s to 2h. */
  metaq: sequence(METAQ),
  /** The same, ending in 64 waits of 2h. */
  metaqExtended: sequence(`${METAQ}{64}`),
  /** 20 waits that never shrink and total 7 days. */
  week: sequence('5s 10s 30s 1m 2m 5m 10m 15m 26m15s 1h 2h 3h 5h 8h 12h 16h 1d{3} 2d'),
  /** 5 to 15 minutes at random, without end. */
  throttled: uniform({ min: '5m', max: '15m' }),
});

import type { BackoffSpec } from './types.ts';

const METAQ = '1s 5s 10s 30s 1m 2m 3m 4m 5m 6m 7m 8m 9m 10m 20m 30m 1h 2h';

/** What the presets' names stand for. */
export const NAMED_SCHEDULES = {
  metaq: { type: 'sequence', delays: METAQ },
  metaqExtended: { type: 'sequence', delays: `${METAQ}{64}` },
  week: { type: 'sequence', delays: '5s 10s 30s 1m 2m 5m 10m 15m 26m15s 1h 2h 3h 5h 8h 12h 16h 1d{3} 2d' },
  throttled: { type: 'uniform', min: '5m', max: '15m' },
} satisfies Record<string, BackoffSpec>;

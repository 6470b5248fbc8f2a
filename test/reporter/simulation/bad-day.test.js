import { expect, it } from 'vitest';
import { memoryStore } from '../../../src/reporter/node.ts';
import { sqliteStore } from '../../../src/reporter/stores/sqlite/index.ts';
import { tempOutbox } from '../../support/reporting.js';
import { simulateBadDay } from './bad-day.js';

const byId = (instances) => [...Map.groupBy(instances, ({ id }) => id).values()];

/** Each list is empty after a day on which the promise held. */
function brokenPromises({ plan, made, acknowledged, arrivals, alerted, dead, pending }) {
  const held = new Map(arrivals.map((report) => [report.key, { ...report.instance, at: report.reportedAt }]));
  const deadKeys = new Set(dead.map(({ key }) => key));
  const histories = byId(held.values());
  const lastBy = (history, member) => history.reduce((last, one) => (one[member] > last[member] ? one : last));
  return {
    unacknowledged: made - acknowledged.length,
    pending,
    lost: acknowledged.filter(({ key }) => !held.has(key) && !(deadKeys.has(key) && alerted.has(key))),
    outOfOrder: histories.filter((history) => history.some(({ n }, index) => n < history[index - 1]?.n)),
    stale: histories.filter((history) => lastBy(history, 'at') !== lastBy(history, 'n')),
    healthyButDead: plan.outlastsSchedule ? [] : dead.filter(({ instance }) => !instance.poison),
  };
}

it.each([
  ['memory, on the tables that IndexedDB shares', 1, 300, memoryStore],
  ['SQLite', 1001, 60, () => sqliteStore(tempOutbox())],
])('keeps its promise through random bad days in %s', { timeout: 240_000 }, async (_, first, days, createStore) => {
  const totals = { arrivals: 0, dead: 0 };
  for (let seed = first; seed < first + days; seed++) {
    const day = await simulateBadDay(seed, createStore());
    expect
      .soft(brokenPromises(day), `seed ${seed}`)
      .toEqual({ unacknowledged: 0, pending: 0, lost: [], outOfOrder: [], stale: [], healthyButDead: [] });
    totals.arrivals += day.arrivals.length;
    totals.dead += day.dead.length;
  }
  expect([totals.arrivals > 20 * days, totals.dead > days]).toEqual([true, true]);
});

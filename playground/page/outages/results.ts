import type { Scenario } from '../../../tools/simulation/outages.ts';
import { byId, element } from '../dom.ts';
import { barChart, type Layer } from './bar-chart.ts';
import type { Run } from './worker.ts';

const OUTCOMES: Layer<Run>[] = [
  { kind: 'succeeded', meaning: 'succeed', countsOf: (run) => run.succeeded },
  { kind: 'failed', meaning: 'fail', countsOf: (run) => run.failed },
];

const ONE_BASE: Layer<Run>[] = [{ kind: 'first-base', meaning: 'at the backend', countsOf: (run) => run.requests }];

const TWO_BASES: Layer<Run>[] = [
  { kind: 'first-base', meaning: 'at the first base', countsOf: (run) => run.requests },
  { kind: 'second-base', meaning: 'at the second base', countsOf: (run) => run.spareRequests },
];

const percent = (share: number): string => `${share.toFixed(1)}%`;

/** Draws the charts and the table that compare the callers. */
export function drawResults(runs: Run[], { backend, seconds, measured, brokenShare, hasSecondBase }: Scenario): void {
  const downtimes = backend.downtimes?.(seconds) ?? [];
  const calls = brokenShare ? 'Calls to the working route' : 'Calls';
  byId('outage-charts').replaceChildren(
    barChart(`${calls} begun each second`, runs, OUTCOMES, downtimes),
    barChart('Requests sent each second', runs, hasSecondBase ? TWO_BASES : ONE_BASE, downtimes),
  );

  const row = (name: string, read: (run: Run) => string): HTMLElement =>
    element(
      'tr',
      '',
      Object.assign(element('th', '', name), { scope: 'row' }),
      ...runs.map((run) => element('td', '', read(run))),
    );
  const rows = [
    row(`${calls} that succeed`, (run) => percent(run.success)),
    downtimes.length > 0 && row('Among calls begun in the outage', (run) => percent(run.successInDowntime)),
    measured &&
      row(`Among calls begun from ${measured[0]}s to ${measured[1]}s`, (run) => percent(run.successWhenMeasured)),
    row('Requests per call', (run) => run.load.toFixed(2)),
  ];
  byId('outage-results').replaceChildren(
    element('thead', '', element('tr', '', element('td', ''), ...runs.map(({ name }) => element('th', '', name)))),
    element('tbody', '', ...rows.filter((one) => !!one)),
  );
}

import { ALL_SCENARIOS, type Scenario } from '../../../tools/simulation/outages.ts';
import { byId, element, tableRow } from '../dom.ts';
import { lineChart } from './line-chart.ts';
import type { Run } from './worker.ts';

const FAULTS: Partial<Record<keyof typeof ALL_SCENARIOS, string>> = {
  'after a stall': 'A busy worker stalls for 10 s',
  '30% 503s': '30% of requests fail',
  '70% 503s': '70% of requests fail',
  'after 3 s down': 'Down for 3 s',
  'after 32 s down': 'Down for 32 s',
  'flapping each 10 s': 'Up and down every 10 s',
  'bursts of 200, flapping each 300 ms': '200 calls at once, into short blips',
  'beside a broken route': 'Another route is broken',
  'the first base is down for 20 s': 'Down for 20 s, with failover',
  overloaded: 'Twice the load it can serve',
};

/** Which calls the share that succeeds is taken of. */
function countedCalls({ measured, brokenShare }: Scenario): string {
  if (brokenShare) return 'Calls to the working route';
  return measured ? `Calls begun from ${measured[0]} s on, shaded above,` : 'Calls';
}

function draw(runs: Run[], scenario: Scenario): void {
  const { rate, measured, brokenShare, hasSecondBase } = scenario;
  const top = Math.ceil(Math.max(...runs.flatMap((run) => [...run.requests, ...run.spareRequests])) / 100) * 100;
  const requestsAt = (place: string, member: 'requests' | 'spareRequests'): HTMLElement =>
    lineChart(
      `Requests a second at ${place}`,
      runs.map((run) => run[member]),
      top,
    );
  const title = `${brokenShare ? countedCalls(scenario) : 'Calls'} that succeed`;
  byId('outage-charts').replaceChildren(
    lineChart(
      title,
      runs.map(({ succeeded }) => succeeded),
      100,
      '%',
      measured,
    ),
    requestsAt(hasSecondBase ? 'the first base' : 'the backend', 'requests'),
    ...(hasSecondBase ? [requestsAt('the second base', 'spareRequests')] : []),
  );
  byId('outage-counted').textContent = `${countedCalls(scenario)} that succeed`;
  byId('outage-results').replaceChildren(
    ...runs.map(({ name, success, load }, index) => {
      const row = tableRow(` ${name}`, `${success.toFixed(1)}%`, load.toFixed(2));
      row.cells[0]!.prepend(element('span', `key series-${index}`));
      return row;
    }),
  );
  const broken = brokenShare ? ` ${100 * brokenShare}% of them go to the broken route, and all of those fail.` : '';
  byId('outage-status').textContent = `${rate} calls a second.${broken}`;
}

export function setUpOutages(): void {
  const select = byId<HTMLSelectElement>('outage');
  select.append(...Object.entries(FAULTS).map(([name, label]) => new Option(label, name)));
  let worker: Worker | undefined;

  function start(): void {
    const name = select.value as keyof typeof ALL_SCENARIOS;
    worker?.terminate();
    worker = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
    worker.addEventListener('message', ({ data }) => draw(data, ALL_SCENARIOS[name]));
    worker.addEventListener('error', () => (byId('outage-status').textContent = 'The simulation failed.'));
    worker.postMessage(name);
    byId('outage-status').textContent = 'Simulating…';
    for (const id of ['outage-charts', 'outage-results']) byId(id).replaceChildren();
  }
  select.addEventListener('change', start);
  // It keeps a core busy for some seconds, so it waits until it is seen.
  new IntersectionObserver((entries) => void (!worker && entries.at(-1)!.isIntersecting && start())).observe(select);
}

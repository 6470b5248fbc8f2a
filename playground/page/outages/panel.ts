import { ALL_SCENARIOS } from '../../../tools/simulation/outages.ts';
import { byId, element } from '../dom.ts';
import { conditionsOf } from './conditions.ts';
import { drawResults } from './results.ts';
import type { Run } from './worker.ts';

const OUTAGES: Partial<Record<keyof typeof ALL_SCENARIOS, string>> = {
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

export function setUpOutages(): void {
  const select = byId<HTMLSelectElement>('outage');
  select.append(...Object.entries(OUTAGES).map(([name, label]) => new Option(label, name)));
  let worker: Worker | undefined;

  function start(): void {
    const name = select.value as keyof typeof ALL_SCENARIOS;
    worker?.terminate();
    worker = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
    worker.addEventListener('message', ({ data }: MessageEvent<Run[]>) => {
      drawResults(data, ALL_SCENARIOS[name]);
      byId('outage-status').textContent = '';
    });
    worker.addEventListener('error', () => (byId('outage-status').textContent = 'The simulation failed.'));
    worker.postMessage(name);
    byId('outage-status').textContent = 'Simulating…';
    byId('outage-conditions').replaceChildren(
      ...conditionsOf(ALL_SCENARIOS[name]).flatMap(([term, value]) => [
        element('dt', '', term),
        element('dd', '', value),
      ]),
    );
    for (const id of ['outage-charts', 'outage-results']) byId(id).replaceChildren();
  }
  select.addEventListener('change', start);
  // A simulation keeps a core busy for some seconds, so the first one starts only when this section comes into view.
  new IntersectionObserver((entries) => void (!worker && entries.at(-1)!.isIntersecting && start())).observe(
    select.closest('section')!,
  );
}

import type { PolicySet } from 'resilient-client';
import { clearChart, drawChart } from './schedule-chart.ts';
import type { Question, Reply } from './worker.ts';

/** Returns a function that simulates a policy in a worker and charts it. Without a policy, it clears the chart. */
export function setUpSchedule(): (policy: PolicySet | undefined) => void {
  const worker = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
  let latestId = 0;
  worker.addEventListener('message', ({ data }: MessageEvent<Reply>) => {
    if (data.id !== latestId) return;
    if ('calls' in data) drawChart(data);
    else clearChart(`The simulation failed: ${data.problem}`);
  });
  worker.addEventListener('error', () => clearChart('The simulation failed.'));
  return (policy) => {
    latestId++;
    clearChart(policy ? 'Simulating…' : 'Mend the policy to see its waits.');
    if (policy) worker.postMessage({ id: latestId, policy } satisfies Question);
  };
}

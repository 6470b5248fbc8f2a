import { createReporter, memoryStore } from 'resilient-client/reporter';
import { expect, it, vi } from 'vitest';
import { saveRun, type Run } from './runs.ts';

it('reports the new status', async () => {
  const run = { id: 4711, status: 'completed', team: 'payments' };
  const send = vi.fn();
  const reporter = createReporter<Run>({ name: 'runs', store: memoryStore({ transactions: 'ignore' }), send });
  await saveRun({ query: vi.fn() }, reporter, run);
  await reporter.close();
  expect(send.mock.calls[0][0].instance).toEqual(run);
});

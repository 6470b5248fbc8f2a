/** @module-tag slow */
import { expect, it } from 'vitest';
import { run } from '../support/harness.js';

it('tells the whole story and exits', async () => {
  const { code, stdout } = await run(process.execPath, ['examples/tour/main.ts']);
  const story = [
    'attempt 4: GET /stock → 200',
    'waiting 10\\d\\d ms, as Retry-After asks',
    'ALERT for payments: POST /orders failed \\(attempts',
    'breaker open',
    'breaker closed',
    'stored order-5',
    'SIGKILL',
    'has 5 pending',
    'closed with 0 pending and 1 dead',
    'holds order-1, order-2, order-3, order-5, with 0 repeats',
    'Report of instance order-4 was not delivered',
    'Owner: payments',
  ];
  expect([code, stdout]).toEqual([0, expect.stringMatching(new RegExp(story.join('[^]*')))]);
});

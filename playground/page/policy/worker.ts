import type { PolicySet } from 'resilient-client';
import { makeFailingCall } from './failing-call.ts';
import { MOST_ROWS, type Sample } from './schedule-chart.ts';

export interface Question {
  id: number;
  policy: PolicySet;
}

export type Reply = { id: number } & (Sample | { problem: string });

const SEEDS = 200;
/** A policy may never give up, so the simulation cuts a call after this many requests. */
const MOST_REQUESTS = 1000;
/** After this many requests in all, the remaining seeds run only as far as the chart has rows. */
const MOST_REQUESTS_IN_ALL = 5000;

let latestId = 0;

addEventListener('message', async ({ data: { id, policy } }: MessageEvent<Question>) => {
  latestId = id;
  const sample: Sample = { calls: [], waits: [] };
  let requests = 0;
  try {
    for (let seed = 1; seed <= SEEDS; seed++) {
      const runsWhole = requests < MOST_REQUESTS_IN_ALL;
      const call = await makeFailingCall(policy, seed, runsWhole ? MOST_REQUESTS : MOST_ROWS + 1);
      if (id !== latestId) return;
      if (runsWhole) sample.calls.push(call);
      sample.waits.push(call.waits);
      requests += call.waits.length + 1;
    }
    postMessage({ id, ...sample } satisfies Reply);
  } catch (error) {
    postMessage({ id, problem: (error as Error).message } satisfies Reply);
  }
});

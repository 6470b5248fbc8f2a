import { library } from '../../../tools/simulation/library-contender.ts';
import { ALL_SCENARIOS, FIRST_BASE, type Scenario } from '../../../tools/simulation/outages.ts';
import { plainFetch, simulate, type Contender } from '../../../tools/simulation/simulate.ts';
import { VirtualClock } from '../../../tools/simulation/virtual-clock.ts';

export interface Run {
  name: string;
  success: number;
  load: number;
  /** By the second: the percentage of calls that succeed, and the requests that reach each base. */
  succeeded: number[];
  requests: number[];
  spareRequests: number[];
}

const CONTENDERS = {
  'Plain fetch': plainFetch,
  'Plain retries': library({ breaker: false, budget: false, failover: false }),
  'resilient-client': library(),
};

const { port1, port2 } = new MessageChannel();
const nextTask = (): Promise<unknown> =>
  new Promise((resolve) => {
    port1.onmessage = resolve;
    port2.postMessage(0);
  });

async function run(name: string, contender: Contender, scenario: Scenario): Promise<Run> {
  const clock = new VirtualClock(0, nextTask);
  const requests = Array<number>(scenario.seconds).fill(0);
  const spareRequests = [...requests];
  const counted: Contender = (surroundings) =>
    contender({
      ...surroundings,
      fetch(input, init) {
        const second = Math.floor(clock.now() / 1000);
        if (second < requests.length) (String(input).startsWith(FIRST_BASE) ? requests : spareRequests)[second]!++;
        return surroundings.fetch(input, init);
      },
    });
  const { success, load, tally } = await simulate(scenario, counted, 1, clock);
  // A second without calls keeps the share of the one before.
  let share = 100;
  const succeeded = tally.calls.map(
    (calls, second) => (share = calls ? (100 * tally.succeeded[second]!) / calls : share),
  );
  return { name, success, load, succeeded, requests, spareRequests };
}

addEventListener('message', async ({ data }: MessageEvent<keyof typeof ALL_SCENARIOS>) => {
  const runs = [];
  for (const [name, contender] of Object.entries(CONTENDERS))
    runs.push(await run(name, contender, ALL_SCENARIOS[data]));
  postMessage(runs);
});

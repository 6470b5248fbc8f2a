import { library } from '../../../tools/simulation/library-contender.ts';
import { ALL_SCENARIOS, FIRST_BASE, type Scenario } from '../../../tools/simulation/outages.ts';
import { plainFetch, simulate, type Contender } from '../../../tools/simulation/simulate.ts';
import { successOf } from '../../../tools/simulation/traffic.ts';
import { VirtualClock } from '../../../tools/simulation/virtual-clock.ts';
import { nextTask } from '../next-task.ts';

/** How one caller fared. Calls to a broken route count only in `load`, `requests` and `spareRequests`. */
export interface Run {
  name: string;
  /** The percentage of all calls that succeed. */
  success: number;
  /** The same percentage among the calls that begin during a downtime, and among those in the `measured` period. */
  successInDowntime: number;
  successWhenMeasured: number;
  /** Requests per call. */
  load: number;
  /** Calls by the second in which they begin. */
  succeeded: number[];
  failed: number[];
  /** Requests by the second in which they are sent. */
  requests: number[];
  spareRequests: number[];
}

const CONTENDERS = {
  'Plain fetch': plainFetch,
  'Plain retries': library({ breaker: false, budget: false, failover: false }),
  'resilient-client': library(),
};

async function run(name: string, contender: Contender, scenario: Scenario): Promise<Run> {
  const clock = new VirtualClock(0, nextTask);
  const requests = Array<number>(scenario.seconds).fill(0);
  const spareRequests = [...requests];
  const downtimes = scenario.backend.downtimes?.(scenario.seconds) ?? [];
  const inDowntime = { calls: 0, succeeded: 0 };
  const counted: Contender = (surroundings) => {
    const call = contender({
      ...surroundings,
      fetch(input, init) {
        const second = Math.floor(clock.now() / 1000);
        if (second < requests.length) (String(input).startsWith(FIRST_BASE) ? requests : spareRequests)[second]!++;
        return surroundings.fetch(input, init);
      },
    });
    return async (url) => {
      const second = clock.now() / 1000;
      if (!downtimes.some(([from, to]) => second >= from && second < to)) return call(url);
      inDowntime.calls++;
      const succeeded = await call(url);
      if (succeeded) inDowntime.succeeded++;
      return succeeded;
    };
  };
  const { success, load, tally } = await simulate(scenario, counted, 1, clock);
  return {
    name,
    success: successOf(tally, { ...scenario, measured: undefined }),
    successInDowntime: (100 * inDowntime.succeeded) / inDowntime.calls,
    successWhenMeasured: success,
    load,
    succeeded: tally.succeeded,
    failed: tally.calls.map((calls, second) => calls - tally.succeeded[second]!),
    requests,
    spareRequests,
  };
}

addEventListener('message', async ({ data }: MessageEvent<keyof typeof ALL_SCENARIOS>) => {
  const runs = [];
  for (const [name, contender] of Object.entries(CONTENDERS))
    runs.push(await run(name, contender, ALL_SCENARIOS[data]));
  postMessage(runs);
});

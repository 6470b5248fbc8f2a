import type { NewReport } from '../queue/records.ts';
import type { RedisQueue, Script } from './redis-queue.ts';

/** The ids that have a delayed report, each scored by the time of its first try. */
export const DELAYS = 'delays';

const ANY: Script = {
  name: 'anyDelays',
  lua: `return redis.call('EXISTS', KEYS[1])`,
};

const HOLD_BACK: Script = {
  name: 'holdBack',
  lua: `redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[1])
    local times = {}
    for index, report in ipairs(cjson.decode(ARGV[2])) do
      if report.notBefore ~= '0' then redis.call('ZADD', KEYS[1], 'GT', report.notBefore, report.id) end
      times[index] = redis.call('ZSCORE', KEYS[1], report.id) or '0'
    end
    return times`,
};

export const hasDelays = async (redis: RedisQueue): Promise<boolean> => !!(await redis.run(ANY, [DELAYS]));

/** Gives each report the delay of an earlier one of its id, where that is longer than its own. */
export async function holdBack(redis: RedisQueue, reports: NewReport[]): Promise<NewReport[]> {
  const asked = reports.map(({ id, notBefore = 0 }) => ({ id, notBefore: String(notBefore) }));
  const times = await redis.run<string[]>(HOLD_BACK, [DELAYS], Date.now(), JSON.stringify(asked));
  return reports.map((report, index) => ({ ...report, notBefore: Number(times[index]) }));
}

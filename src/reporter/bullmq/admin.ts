import { deadLetterOf, PAGE, type Admin } from '../admin.ts';
import type { Death } from '../records.ts';
import { freshData, type RedisQueue, type ReportJob } from './redis-queue.ts';

export const PENDING = ['wait', 'active', 'delayed'] as const;

/** A job that BullMQ failed by itself has no death in its data, only BullMQ's reason. */
const deathIn = ({ data, failedReason, finishedOn }: ReportJob): Death =>
  data.death ?? {
    attempts: data.attempts + 1,
    reason: 'attempts',
    error: failedReason,
    url: '',
    diedAt: finishedOn ?? 0,
  };

/** Dead letters are the queue's failed jobs. */
export function administerRedis(redis: RedisQueue): Admin {
  /** Goes by a list of keys, since positions shift when the caller discards or redrives on the way. */
  async function* deadJobs(keys?: readonly string[]): AsyncGenerator<ReportJob[]> {
    const all = keys ?? (await redis.use((queue) => queue.getRanges(['failed'], 0, -1, true)));
    for (let start = 0; start < all.length; start += PAGE) {
      const jobs = await redis.use((queue) =>
        Promise.all(all.slice(start, start + PAGE).map((key) => queue.getJob(key))),
      );
      yield jobs.filter((job): job is ReportJob => !!job?.finishedOn);
    }
  }

  async function change(
    keys: readonly string[] | undefined,
    action: (job: ReportJob) => Promise<unknown>,
  ): Promise<number> {
    let count = 0;
    for await (const jobs of deadJobs(keys)) count += (await redis.use(() => Promise.all(jobs.map(action)))).length;
    return count;
  }

  return {
    stats: () =>
      redis.use(async (queue) => {
        const [counts, ...ends] = await Promise.all([
          queue.getJobCounts(...PENDING, 'failed'),
          // Redis does not order these by age, so the ends of each state stand in for all of it.
          ...[true, false].map((ascending) => queue.getJobs([...PENDING], 0, 9, ascending)),
        ]);
        const now = Date.now();
        return {
          pending: PENDING.reduce((sum, state) => sum + (counts[state] ?? 0), 0),
          dead: counts.failed ?? 0,
          oldestAge: now - Math.min(now, ...ends.flat().map(({ data }) => data.reportedAt)),
        };
      }),
    async *deadLetters() {
      for await (const jobs of deadJobs()) yield* jobs.map((job) => deadLetterOf(job.data, deathIn(job)));
    },
    redrive: (keys) =>
      change(keys, async (job) => {
        await job.updateData({ ...freshData(job.data, job.data.redrives + 1), format: job.data.format });
        await job.retry('failed');
      }),
    discard: (keys) => change(keys, (job) => job.remove()),
  };
}

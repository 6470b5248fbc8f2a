import { deadLetterOf, PAGE, pendingReportOf, type Admin, type Selection } from '../queue/admin.ts';
import { applyChange } from '../queue/queue-state.ts';
import { skippedDeath } from '../queue/records.ts';
import type { AlertParts } from './alert-dispatcher.ts';
import { DELAYS } from './delays.ts';
import { alertJobId, deathIn, freshData, type ReportJob } from './job-data.ts';
import { PENDING, type Script } from './redis-queue.ts';
import { FAILING } from './shared-state.ts';

/** BullMQ can fail only a job that a worker holds, so this moves a waiting one as it would. */
const FAIL_WAITING: Script = {
  name: 'failWaiting',
  lua: `local id = ARGV[1]
    if redis.call('ZREM', KEYS[2], id) == 0 and redis.call('LREM', KEYS[1], -1, id) == 0 then return 0 end
    redis.call('HSET', KEYS[4], 'data', ARGV[2], 'failedReason', 'skipped', 'finishedOn', ARGV[3])
    redis.call('ZADD', KEYS[3], ARGV[3], id)
    redis.call('SREM', KEYS[5], id)
    redis.call('ZREM', KEYS[6], ARGV[4])
    return 1`,
};

/** Dead letters are the queue's failed jobs. */
export function administerRedis({ reports, alerts, state }: AlertParts): Admin {
  async function jobsWith(keys: readonly string[]): Promise<ReportJob[]> {
    const jobs = await reports.use((queue) => Promise.all(keys.map((key) => queue.getJob(key))));
    return jobs.filter((job): job is ReportJob => !!job);
  }

  /** Goes by a list of keys, since positions shift when the caller discards or redrives on the way. */
  async function* deadJobs(selection: Selection): AsyncGenerator<ReportJob[]> {
    const byTest = typeof selection === 'function';
    const keys = byTest ? await reports.use((queue) => queue.getRanges(['failed'], 0, -1, true)) : selection;
    for (let start = 0; start < keys.length; start += PAGE) {
      const jobs = await jobsWith(keys.slice(start, start + PAGE));
      yield jobs.filter((job) => job.finishedOn && (!byTest || selection(deathIn(job))));
    }
  }

  const changeDead =
    (change: (job: ReportJob) => Promise<unknown>) =>
    async (selection: Selection, onProgress?: (count: number) => void): Promise<number> => {
      let count = 0;
      for await (const jobs of deadJobs(selection)) {
        const alertIds = jobs.map(({ data }) => alertJobId(data));
        count += (await reports.use(() => Promise.all(jobs.map(change)))).length;
        await alerts.use((queue) => Promise.allSettled(alertIds.map((id) => queue.remove(id))));
        onProgress?.(count);
      }
      return count;
    };

  return {
    now: () => Date.now(),
    async status() {
      const shared = state.read();
      const counted = reports.use((queue) =>
        Promise.all([
          queue.getJobCounts(...PENDING, 'failed'),
          // Redis does not order these by age, so the ends of each state stand in for all of it.
          ...[true, false].map((ascending) => queue.getJobs([...PENDING], 0, 9, ascending)),
        ]),
      );
      const [{ state: known, hasFailed }, [counts, ...ends]] = await Promise.all([shared, counted]);
      const now = Date.now();
      const pending = PENDING.reduce((sum, name) => sum + (counts[name] ?? 0), 0);
      const oldestAge = now - Math.min(now, ...ends.flat().map(({ data }) => data.reportedAt));
      const times = ends
        .flat()
        .map(({ data }) => Math.max(data.due || (data.scheduledAt ?? data.reportedAt), data.hold));
      const readyAt = times.length ? Math.min(...times) : undefined;
      return {
        pending,
        dead: counts.failed ?? 0,
        oldestAge,
        readyAt,
        hasFailed: hasFailed && pending > 0,
        state: known,
      };
    },
    owedAlerts: () => alerts.use((queue) => queue.getJobCountByTypes(...PENDING)),
    async changeState(change) {
      const changed = await state.update((known) => applyChange(known, change));
      if ('paused' in change) await reports.use((queue) => (change.paused ? queue.pause() : queue.resume()));
      return changed;
    },
    async *pending() {
      const { throttledUntil = 0 } = (await state.read()).state;
      for (const name of ['active', 'wait', 'delayed'] as const) {
        for (let start = 0, more = true; more; start += PAGE) {
          const keys = await reports.use((queue) => queue.getRanges([name], start, start + PAGE - 1, true));
          for (const { data, finishedOn } of await jobsWith(keys)) {
            if (!finishedOn)
              yield pendingReportOf(data, Math.max(data.due || data.reportedAt, data.hold, throttledUntil));
          }
          more = keys.length === PAGE;
        }
      }
    },
    async *deadLetters() {
      for await (const jobs of deadJobs(() => true)) yield* jobs.map((job) => deadLetterOf(job.data, deathIn(job)));
    },
    redrive: changeDead(async (job) => {
      await job.updateData({
        ...freshData(job.data, job.data.redrives + 1),
        format: job.data.format,
        scheduledAt: Date.now(),
      });
      await job.retry('failed');
    }),
    discard: changeDead((job) => job.remove()),
    async skip(keys) {
      let count = 0;
      for (const key of keys) {
        const [job] = await jobsWith([key]);
        if (!job) continue;
        const now = Date.now();
        const data = JSON.stringify({ ...job.data, death: skippedDeath(job.data, now) });
        count += await reports.run<number>(
          FAIL_WAITING,
          ['wait', 'delayed', 'failed', key, FAILING, DELAYS],
          key,
          data,
          now,
          job.data.id,
        );
      }
      return count;
    },
  };
}

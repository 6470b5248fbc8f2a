import { DelayedError, type Job } from 'bullmq';
import { after, systemClock } from '../../policy/clock.ts';
import { PAGE } from '../admin.ts';
import { alertDelay, ALERTS_AT_ONCE, createAlerter } from '../delivery/alerter.ts';
import type { Settings } from '../settings.ts';
import type { Death, Report } from '../records.ts';
import { announce, failureOf } from '../delivery/announce.ts';
import { deathOf } from '../delivery/verdict.ts';
import { RedisQueue, type Address, type ReportJob } from './redis-queue.ts';
import { RedisWorker } from './worker.ts';

interface Notice {
  report: Pick<Report, 'key' | 'id' | 'reportedAt'>;
  death: Death;
  logged?: boolean;
  tries: number;
}

/** Allows for clocks that differ between machines. */
const OVERLAP = 300_000;

/**
 * Sees that each failed job is logged and alerted, however it failed. It files a notice in a second queue, under an id
 * that BullMQ takes only once. The `failed` event is not enough, since its worker may die before acting on it.
 */
export class AlertDispatcher {
  #settings: Settings;
  #reports: RedisQueue;
  #notices: RedisQueue<Notice>;
  #jobs: RedisWorker<Notice>;
  #alert: ReturnType<typeof createAlerter>;
  #searchedAt = 0;
  #cancelSearch?: () => void;
  #closed = false;

  constructor(settings: Settings, address: Address, reports: RedisQueue) {
    this.#settings = settings;
    this.#reports = reports;
    this.#notices = new RedisQueue(address, '#alerts');
    this.#alert = createAlerter(settings);
    this.#jobs = new RedisWorker(settings, address, '#alerts', (job, token) => this.#process(job, token), {
      concurrency: ALERTS_AT_ONCE,
      maxStalledCount: Number.MAX_SAFE_INTEGER,
      // A finished notice is kept for a while, because its id is what keeps a second one out.
      removeOnComplete: { age: 3600 },
    });
    this.hasten().catch(() => {});
    void this.#searchRegularly();
  }

  /** Tries the alerts that are waiting to be tried again. */
  async hasten(): Promise<void> {
    await this.#notices.promote(await this.#notices.delayedKeys());
  }

  /** A job's progress says which of its deaths has been filed. */
  async queueAlert(job: ReportJob): Promise<void> {
    const { key, id, reportedAt, redrives } = job.data;
    if (!job.finishedOn || job.progress === redrives + 1) return;
    const death = job.data.death ?? deathOf(this.#settings, job.data, 'attempts', { error: job.failedReason });
    const notice = { report: { key, id, reportedAt }, death, tries: 0 };
    const options = { jobId: `${key}-${redrives}`, attempts: Number.MAX_SAFE_INTEGER, backoff: 1000 };
    await this.#notices.use((queue) => queue.add('alert', notice, options));
    await this.#reports.use(() => job.updateProgress(redrives + 1));
  }

  /** Files what has failed since the last search, and at first everything. */
  async search(): Promise<void> {
    const began = Date.now();
    for (let start = 0, more = true; more; start += PAGE) {
      const jobs = await this.#reports.use((queue) => queue.getJobs(['failed'], start, start + PAGE - 1));
      await Promise.all(jobs.map((job) => this.queueAlert(job)));
      more = jobs.length > 0 && (jobs.at(-1)!.finishedOn ?? began) > this.#searchedAt - OVERLAP;
    }
    this.#searchedAt = began;
  }

  async #searchRegularly(): Promise<void> {
    // What a failed search missed, the next one finds.
    await this.search().catch(() => {});
    if (!this.#closed)
      this.#cancelSearch = after(systemClock, this.#settings.lease, () => void this.#searchRegularly(), true);
  }

  async #process(job: Job<Notice>, token?: string): Promise<void> {
    const { report, death, logged, tries } = job.data;
    if (!logged) {
      const dead = await this.#reports.use((queue) => queue.getJob(report.key));
      await job.updateData({ ...job.data, logged: true });
      const whole = { body: `{"id":${report.id}}`, ...dead?.data, ...report, attempts: death.attempts - 1, due: 0 };
      announce(
        this.#settings,
        whole,
        { kind: 'failed', status: death.status, error: death.error },
        { kind: 'dead', death },
      );
    }
    if (await this.#alert(failureOf(this.#settings.name, report, death))) return;
    await job.updateData({ ...job.data, tries: tries + 1 });
    await job.moveToDelayed(Date.now() + alertDelay(tries + 1), token);
    throw new DelayedError();
  }

  /** Whether any alert is ready or under way. */
  async busy(): Promise<boolean> {
    return (await this.#notices.use((queue) => queue.getJobCountByTypes('wait', 'active'))) > 0;
  }

  async close(timeout: number): Promise<void> {
    this.#closed = true;
    this.#cancelSearch?.();
    await this.#jobs.close(timeout);
    await this.#notices.close();
  }
}

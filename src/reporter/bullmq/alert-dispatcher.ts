import { DelayedError, type Job } from 'bullmq';
import { after, systemClock } from '../../policy/clock.ts';
import { PAGE } from '../api/admin.ts';
import { alertDelay, ALERTS_AT_ONCE, createAlerter, hurryAlerts } from '../delivery/alerter.ts';
import { announce, failureOf } from '../delivery/announcer.ts';
import { deathOf } from '../delivery/verdict.ts';
import type { Death, Report } from '../queue/records.ts';
import type { Settings } from '../api/settings.ts';
import type { ReportFailure } from '../api/types.ts';
import { detached } from '../support/waiting.ts';
import type { RedisLink } from './connection.ts';
import { alertJobId, type ReportJob } from './job-data.ts';
import type { RedisQueue } from './redis-queue.ts';
import type { SharedState } from './shared-state.ts';
import { RedisWorker } from './worker.ts';

export interface AlertData {
  report: Pick<Report, 'key' | 'id' | 'reportedAt'>;
  death: Death;
  logged?: boolean;
  tries: number;
}

export interface AlertParts {
  link: RedisLink;
  reports: RedisQueue;
  alerts: RedisQueue<AlertData>;
  state: SharedState;
}

/** Each search reaches this far back before the previous one, since clocks differ between machines. */
const OVERLAP = 300_000;
/** How long a process without `alert` postpones an alert. A process with `alert` retries it on starting. */
const WAIT_WITHOUT_ALERT = 86_400_000;

/**
 * Logs and alerts each failed job, however it failed, by adding a job to a second queue under an id that BullMQ
 * deduplicates. The `failed` event is not enough, since a worker may die before it acts on the event.
 */
export class AlertDispatcher {
  #settings: Settings;
  #parts: AlertParts;
  #worker: RedisWorker<AlertData>;
  #alert?: (failure: ReportFailure) => Promise<boolean>;
  #hastened = false;
  #searchedAt = 0;
  #cancelSearch?: () => void;
  #closed = false;

  constructor(settings: Settings, parts: AlertParts) {
    this.#settings = settings;
    this.#parts = parts;
    this.#alert = settings.alert ? createAlerter(settings, settings.alert) : undefined;
    this.#worker = new RedisWorker(settings, parts.link, {
      redis: parts.alerts,
      process: (job, token) => this.#process(job, token),
      // Keep a completed job for a while: BullMQ rejects a duplicate only while the job's id exists.
      options: {
        concurrency: ALERTS_AT_ONCE,
        maxStalledCount: Number.MAX_SAFE_INTEGER,
        removeOnComplete: { age: 3600 },
      },
    });
    detached(() => void this.#searchRegularly());
  }

  /** Retries the delayed alerts now. */
  async hasten(): Promise<void> {
    const { alerts } = this.#parts;
    if (this.#alert) await alerts.promote(await alerts.delayedKeys());
    this.#hastened = true;
  }

  /** Queues one alert for each death of a job. `job.progress` is set to `redrives + 1` once that alert is queued. */
  async queueAlert(job: ReportJob): Promise<void> {
    const { reports, alerts, state } = this.#parts;
    const { key, id, reportedAt, redrives } = job.data;
    if (!job.finishedOn || job.progress === redrives + 1) return;
    const death = job.data.death ?? deathOf(this.#settings, job.data, 'attempts', { error: job.failedReason });
    if (!job.data.death) await state.saveIfDead({ ...job.data, death }, job.finishedOn);
    const options = { jobId: alertJobId(job.data), attempts: Number.MAX_SAFE_INTEGER, backoff: 1000 };
    await alerts.use((queue) => queue.add('alert', { report: { key, id, reportedAt }, death, tries: 0 }, options));
    await reports.use(() => job.updateProgress(redrives + 1));
  }

  /** Queues alerts for the jobs that have failed since the last search. The first search covers all failed jobs. */
  async search(): Promise<void> {
    const began = Date.now();
    for (let start = 0, more = true; more; start += PAGE) {
      const jobs = await this.#parts.reports.use((queue) => queue.getJobs(['failed'], start, start + PAGE - 1));
      await Promise.all(jobs.map((job) => this.queueAlert(job)));
      more = jobs.length > 0 && (jobs.at(-1)!.finishedOn ?? began) > Math.min(this.#searchedAt, began) - OVERLAP;
    }
    this.#searchedAt = began;
  }

  async #searchRegularly(): Promise<void> {
    // What a failed search missed, the next one finds.
    await Promise.allSettled([this.search(), this.#hastened || this.hasten()]);
    if (!this.#closed)
      this.#cancelSearch = after(systemClock, this.#settings.lease, () => void this.#searchRegularly(), true);
  }

  async #process(job: Job<AlertData>, token?: string): Promise<void> {
    const { report, death, logged, tries } = job.data;
    const dead = await this.#parts.reports.use((queue) => queue.getJob(report.key));
    const whole = { body: `{"id":${report.id}}`, ...dead?.data, ...report, attempts: death.attempts - 1, due: 0 };
    if (!logged) {
      await job.updateData({ ...job.data, logged: true });
      announce(
        this.#settings,
        whole,
        { kind: 'failed', status: death.status, error: death.error },
        { kind: 'dead', death },
      );
    }
    const isDealtWith = !dead || alertJobId(dead.data) !== job.id;
    if ((logged && isDealtWith) || (await this.#alert?.(failureOf(this.#settings, whole, death)))) return;
    await job.updateData({ ...job.data, tries: tries + 1 });
    await job.moveToDelayed(Date.now() + (this.#alert ? alertDelay(tries + 1) : WAIT_WITHOUT_ALERT), token);
    throw new DelayedError();
  }

  /** Whether an alert is ready or being sent. `flush` and `close` poll this, so it also hurries waiting digests. */
  async busy(): Promise<boolean> {
    hurryAlerts(this.#settings);
    return (await this.#parts.alerts.use((queue) => queue.getJobCountByTypes('wait', 'active'))) > 0;
  }

  async close(timeout: number): Promise<void> {
    this.#closed = true;
    this.#cancelSearch?.();
    await this.#worker.close(timeout);
  }
}

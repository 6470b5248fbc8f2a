import { DelayedError, UnrecoverableError, WaitingError } from 'bullmq';
import { announce } from '../delivery/announcer.ts';
import { Delivery, type Tried } from '../delivery/delivery.ts';
import { applyUpdate, STEP_TOLERANCE } from '../queue/queue-state.ts';
import { afterStep } from '../stores/clock-steps.ts';
import type { Settings } from '../api/settings.ts';
import { detached } from '../support/waiting.ts';
import type { RedisLink } from './connection.ts';
import { isNewerFormat, type JobData, type ReportJob } from './job-data.ts';
import type { RedisQueue } from './redis-queue.ts';
import type { SharedState } from './shared-state.ts';
import { RedisWorker } from './worker.ts';

const TICK = 250;

export interface DispatcherParts {
  link: RedisLink;
  redis: RedisQueue;
  state: SharedState;
  maxStalledCount: number;
  onFailed(job: ReportJob): void;
  onCheck(error?: unknown): void;
  onTried(): void;
}

const ignore = (): void => {};

/** Sends BullMQ's jobs through `Delivery`, and turns each verdict into a completed, delayed or failed job. */
export class ReportDispatcher {
  #settings: Settings;
  #redis: RedisQueue;
  #state: SharedState;
  #worker: RedisWorker<JobData>;
  #delivery: Delivery;
  #timer: ReturnType<typeof setInterval>;
  #sharing: Promise<void> = Promise.resolve();
  #ticking = false;
  /** System time minus monotonic time. It falls when the system clock is set back. */
  #clockOffset = Date.now() - performance.now();
  /** The key of the delayed job that was promoted to serve as a probe. */
  #probeKey?: string;
  #wantsFirstProbe = true;
  #flushes = 0;

  constructor(settings: Settings, { link, redis, state, maxStalledCount, onTried, ...events }: DispatcherParts) {
    this.#settings = settings;
    this.#redis = redis;
    this.#state = state;
    // A sweep that fails because Redis is down is ignored: the jobs keep their schedule.
    this.#delivery = new Delivery(settings, () => void this.#sweep().catch(ignore));
    this.#worker = new RedisWorker(settings, link, {
      redis,
      process: (job, token) => this.#process(job, token).finally(onTried),
      options: { concurrency: this.#concurrency(), maxStalledCount, removeOnComplete: { count: 0 } },
      ...events,
    });
    this.#timer = detached(() => setInterval(() => void this.#tick(), TICK));
    detached(() => void this.#tick());
  }

  /** Whether recent requests have failed, so that a new report should go ahead of those that wait. */
  get isStruggling(): boolean {
    return this.#delivery.gate.isStruggling;
  }

  get isThrottled(): boolean {
    return this.#delivery.holds.throttledFor() > 0;
  }

  #concurrency(): number {
    const { concurrency, rate } = this.#settings;
    return this.#delivery.holds.requestsAtOnce(Math.min(concurrency, rate ? rate.limit : Infinity));
  }

  #steer(): void {
    this.#worker.hold(!this.#delivery.holds.maySend());
    this.#worker.setConcurrency(this.#concurrency());
  }

  async #tick(): Promise<void> {
    this.#steer();
    if (this.#ticking) return;
    this.#ticking = true;
    try {
      await this.shareUpdate(true);
      await this.#followClock();
      const probeIsDue = this.#delivery.gate.timeUntilProbe(this.#settings.steadyNow()) <= 0;
      if (this.#delivery.holds.maySend() && (this.#wantsFirstProbe || probeIsDue)) await this.#probe();
    } catch {
      // The worker logs trouble with Redis, and the next tick tries again.
    }
    this.#ticking = false;
  }

  /** Stores this process's changes to the queue's state, and reads those of other processes. */
  shareUpdate(alsoWithout = false): Promise<void> {
    const share = async (): Promise<void> => {
      const update = this.#delivery.takeUpdate();
      const hasUpdate = Object.keys(update).length > 0;
      if (!hasUpdate && !alsoWithout) return;
      await this.#state.update((state, hasFailed) => {
        if (this.#delivery.learn(state)) this.#wantsFirstProbe = true;
        const isOver = state.failingSince !== undefined && !hasFailed;
        return hasUpdate || isOver
          ? applyUpdate(isOver ? { ...state, failingSince: undefined } : state, update)
          : undefined;
      });
    };
    const shared = this.#sharing.then(share);
    this.#sharing = shared.catch(ignore);
    return shared;
  }

  /** If the clock was set back, promotes all delayed jobs to reschedule them. BullMQ would wait for the old times. */
  async #followClock(): Promise<void> {
    const offset = Date.now() - performance.now();
    const step = this.#clockOffset - offset;
    if (step > STEP_TOLERANCE) {
      await this.#state.update((state) => ({ ...afterStep(state, Math.ceil(step)), throttledUntil: undefined }));
      await this.#redis.promote(await this.#redis.delayedKeys());
    }
    this.#clockOffset = offset;
  }

  async #sweep(): Promise<void> {
    await this.#redis.promote(await this.#state.failingKeys(), () => !this.#delivery.gate.isUnreachable);
  }

  async #probe(): Promise<void> {
    // Workers that write job format 1 do not mark failing jobs, so fall back on the first delayed job.
    const key = (await this.#state.randomFailingKey()) ?? (await this.#redis.delayedKeys(0))[0];
    // Check again: during the await, a job that fell due may have become the probe.
    const isDue = this.#wantsFirstProbe || this.#delivery.gate.timeUntilProbe(this.#settings.steadyNow()) <= 0;
    this.#wantsFirstProbe = false;
    if (!key || !isDue) return;
    this.#delivery.gate.startProbe(this.#settings.steadyNow());
    this.#probeKey = key;
    await this.#redis.promote([key]);
  }

  /** While `work` runs, every try makes a request even during an outage, unless the backend is unreachable. */
  async flushing(work: () => Promise<void>): Promise<void> {
    this.#delivery.gate.reset();
    this.#flushes++;
    await work().finally(() => this.#flushes--);
  }

  async #try(data: JobData, now: number): Promise<Tried<JobData>> {
    const delivery = this.#delivery;
    const { gate } = delivery;
    const takesProbe = gate.timeUntilProbe(this.#settings.steadyNow()) <= 0;
    if (takesProbe) gate.startProbe(this.#settings.steadyNow());
    const isProbe = takesProbe || this.#probeKey === data.key;
    if (isProbe) this.#probeKey = undefined;
    const isFlushed = this.#flushes > 0 && !gate.isUnreachable;
    const spared = !isProbe && !isFlushed && delivery.failWithoutSending(data, now);
    if (spared) return spared;
    return new Promise((resolve, reject) => delivery.send([data], now, ([tried]) => resolve(tried!)).catch(reject));
  }

  async #process(job: ReportJob, token?: string): Promise<void> {
    const now = Date.now();
    const postpone = async (until: number): Promise<never> => {
      await job.moveToDelayed(until, token);
      throw new DelayedError();
    };
    const save = async (data: JobData): Promise<void> => {
      // A worker that was frozen may have lost the job's lock. DelayedError makes BullMQ leave the job alone.
      if (!(await this.#state.saveIfHeld(data, token!))) throw new DelayedError();
      job.data = data;
    };
    // During a rolling upgrade, a newer release's job is left for a newer worker.
    if (isNewerFormat(job.data)) return postpone(now + this.#settings.lease);
    const step = (job.data.scheduledAt ?? now) - now;
    if (step > STEP_TOLERANCE)
      await save({ ...job.data, due: job.data.due - step, hold: job.data.hold - step, scheduledAt: now });
    const { data } = job;
    if (data.hold > now) return postpone(data.due);

    const { result, verdict } = await this.#try(data, now);
    this.#steer();
    if (verdict.kind === 'delivered') {
      if (data.setback) await this.#state.unmarkFailing(data.key).catch(ignore);
      return announce(this.#settings, data, result, verdict);
    }
    if (result.kind === 'skipped') {
      await job.moveToWait(token);
      throw new WaitingError();
    }
    if (verdict.kind === 'dead') {
      await save({ ...data, death: verdict.death });
      throw new UnrecoverableError(verdict.death.reason);
    }
    const { attempts, due, hold, setback } = verdict;
    await save({ ...data, attempts, due, hold, setback, scheduledAt: Date.now(), death: undefined });
    announce(this.#settings, data, result, verdict);
    return postpone(due);
  }

  async close(timeout: number): Promise<void> {
    clearInterval(this.#timer);
    await this.#worker.close(timeout, () => this.#delivery.stop());
    await this.shareUpdate().catch(ignore);
  }
}

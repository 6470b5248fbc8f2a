import { DelayedError, UnrecoverableError } from 'bullmq';
import { Sender } from '../delivery/sender.ts';
import { Recovery } from '../delivery/recovery.ts';
import type { Settings } from '../settings.ts';
import { announce } from '../delivery/announce.ts';
import { judge } from '../delivery/verdict.ts';
import { isNewerFormat, type Address, type JobData, type RedisQueue, type ReportJob } from './redis-queue.ts';
import { RedisWorker } from './worker.ts';

/** Sends the jobs that BullMQ hands it, and tells BullMQ what the shared code has decided. */
export class ReportDispatcher {
  readonly jobs: RedisWorker<JobData>;
  #settings: Settings;
  #sender: Sender;
  #recovery: Recovery;
  #abort = new AbortController();
  #refusals = 0;

  constructor(settings: Settings, address: Address, redis: RedisQueue, maxStalledCount: number) {
    this.#settings = settings;
    const sweep = async (): Promise<void> => {
      const before = this.#refusals;
      await redis.promote(await redis.delayedKeys(), () => this.#refusals === before);
    };
    const probe = async (): Promise<void> => {
      const keys = await redis.delayedKeys(99);
      await redis.promote(keys.splice(Math.floor(settings.random() * keys.length), 1));
    };
    // If Redis is down, the jobs keep their schedule.
    this.#recovery = new Recovery(settings.clock, {
      sweep: () => void sweep().catch(() => {}),
      probe: () => void probe().catch(() => {}),
    });
    this.#sender = new Sender(settings, (resetTimeout) => this.#recovery.blocked(resetTimeout));
    const options = { concurrency: settings.concurrency, maxStalledCount, removeOnComplete: { count: 0 } };
    this.jobs = new RedisWorker(settings, address, '', (job, token) => this.#process(job, token), options);
  }

  async #process(job: ReportJob, token?: string): Promise<void> {
    const { data } = job;
    const now = Date.now();
    const postpone = async (until: number): Promise<never> => {
      await job.moveToDelayed(until, token);
      throw new DelayedError();
    };
    // During a rolling upgrade, a newer release's job is left for a newer worker.
    if (isNewerFormat(data)) return postpone(now + this.#settings.lease);
    if (data.hold > now) return postpone(data.due);

    const early = data.due > now;
    const result = (await this.#sender.send([data], this.#abort.signal)).get(data)!;
    const verdict = judge(this.#settings, data, result, early);
    if (result.kind === 'refused') this.#refusals++;
    this.#recovery.observe(result, early);
    if (verdict.kind === 'dead') {
      await job.updateData({ ...data, death: verdict.death });
      throw new UnrecoverableError(verdict.death.reason);
    }
    announce(this.#settings, data, result, verdict);
    if (verdict.kind === 'delivered') return;
    const { attempts, due, hold } = verdict;
    await job.updateData({ ...data, attempts, due, hold, death: undefined });
    return postpone(due);
  }

  close(timeout: number): Promise<void> {
    this.#recovery.stop();
    return this.jobs.close(timeout, () => this.#abort.abort());
  }
}

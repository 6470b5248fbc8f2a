import { Worker, type Processor, type WorkerOptions } from 'bullmq';
import { logLine } from '../../engine/observers/failure-log.ts';
import { describeError } from '../../engine/observers/redact.ts';
import type { Settings } from '../settings.ts';
import { nextTurn, within } from '../waiting.ts';
import { connectionWith, queueName, type Address } from './redis-queue.ts';

/** A BullMQ worker that logs an outage once, and can be closed while Redis is down. */
export class RedisWorker<Data> {
  readonly worker: Worker<Data>;
  #running = new Set<Promise<unknown>>();

  constructor(
    settings: Settings,
    address: Address,
    part: '' | '#alerts',
    processor: Processor<Data>,
    options: Partial<WorkerOptions>,
  ) {
    const lease = Math.ceil(settings.lease);
    this.worker = new Worker<Data>(queueName(address.name, part), (job, token) => this.#track(processor(job, token)), {
      connection: connectionWith(address.connection),
      prefix: address.prefix,
      lockDuration: lease,
      stalledInterval: lease,
      runRetryDelay: 1000,
      ...options,
    });
    let warnedAt = -Infinity;
    this.worker.on('error', (error) => {
      if (performance.now() - warnedAt < 60_000) return;
      warnedAt = performance.now();
      logLine(settings.logger, `trouble with Redis: ${describeError(error)}`, 'warn');
    });
  }

  #track(work: Promise<unknown>): Promise<unknown> {
    this.#running.add(work);
    return work.finally(() => this.#running.delete(work));
  }

  /** Redis answers in order, so after one more question it has recorded how the jobs ended. */
  async #recorded(): Promise<void> {
    await Promise.allSettled(this.#running);
    await nextTurn();
    await this.worker
      .getBackend()
      .getRanges(['active'], 0, 0)
      .catch(() => {});
  }

  /** Waits `timeout` for running jobs, then lets `callOff` end them, and leaves any that still run to stall. */
  async close(timeout: number, callOff?: () => void): Promise<void> {
    // BullMQ's own ways of waiting have no time limit, and reopen a connection that then outlives the worker.
    await this.worker.pause(true);
    await within<unknown>(timeout, Promise.allSettled(this.#running), () => {});
    callOff?.();
    await within(1000, this.#recorded(), () => {});
    await within(1000, this.worker.close(true), () => {});
  }
}

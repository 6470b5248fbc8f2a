import { Queue, type ConnectionOptions, type Job } from 'bullmq';
import { isObject } from '../../config/readers.ts';
import { describeError } from '../../engine/observers/redact.ts';
import { OutboxError } from '../outbox-error.ts';
import type { Death, Report } from '../records.ts';
import { within } from '../waiting.ts';

export const DEFAULT_PREFIX = 'resilient-client';
const FORMAT = 1;
const PATIENCE = 4000;
const PAGE = 500;

/** A job's data. The job's id is the report's key. */
export interface JobData extends Report {
  format: number;
  /** Before this it is not tried at all, not even ahead of its schedule. */
  hold: number;
  /** How often it has been redriven. */
  redrives: number;
  death?: Death;
}

export type ReportJob = Job<JobData>;

export const freshData = ({ key, id, body, reportedAt }: Omit<Report, 'attempts' | 'due'>, redrives = 0): JobData => ({
  format: FORMAT,
  key,
  id,
  body,
  reportedAt,
  attempts: 0,
  due: 0,
  hold: 0,
  redrives,
});

export const isNewerFormat = (data: JobData): boolean => data.format > FORMAT;

export interface Address {
  connection: ConnectionOptions;
  prefix: string;
  /** The reporter's name. */
  name: string;
}

/** BullMQ allows no colon in a name. Encoding also keeps "#" free to mark the queue of alerts. */
export const queueName = (name: string, part: '' | '#alerts' = ''): string => encodeURIComponent(name) + part;

/** Adds defaults to connection options. A client of the user's is taken as it is. */
export function connectionWith(connection: ConnectionOptions, extra?: object): ConnectionOptions {
  if ('connect' in connection || !isObject(connection)) return connection;
  // BullMQ's own strategy would wait up to 20 s before it notices that Redis is back.
  return { retryStrategy: (tries: number) => Math.min(tries * 100, 1000), ...connection, ...extra };
}

/** A BullMQ queue whose calls fail within seconds while Redis is down, where BullMQ's own would wait for ever. */
export class RedisQueue<Data = JobData> {
  #create: () => Queue<Job<Data>>;
  #queue?: Queue<Job<Data>>;
  #lastError?: unknown;
  #closed = false;

  constructor({ connection, prefix, name }: Address, part?: '#alerts') {
    // Without an offline queue, a report that was refused is not stored later after all.
    const options = {
      prefix,
      connection: connectionWith(connection, { enableOfflineQueue: false, maxRetriesPerRequest: 0 }),
    };
    this.#create = () =>
      new Queue<Job<Data>>(queueName(name, part), options).on('error', (error) => (this.#lastError = error));
  }

  async #ready(): Promise<Queue<Job<Data>>> {
    const queue = (this.#queue ??= this.#create());
    try {
      await queue.waitUntilReady();
      return queue;
    } catch (error) {
      // A queue whose first handshake failed stays broken.
      if (this.#queue === queue) await this.#drop();
      throw error;
    }
  }

  async use<R>(work: (queue: Queue<Job<Data>>) => Promise<R>): Promise<R> {
    if (this.#closed) throw new OutboxError('closed', 'The reporter is closed');
    let late = false;
    const silence = (): never => {
      late = true;
      throw new Error(`no answer within ${PATIENCE / 1000}s`, { cause: this.#lastError });
    };
    try {
      return await within(
        PATIENCE,
        this.#ready().then((queue) => (late ? silence() : work(queue))),
        silence,
      );
    } catch (error) {
      // The error is not kept as the cause: ioredis attaches the command to it, which may hold the password.
      const why = describeError(error);
      throw new OutboxError(/\bOOM\b|MISCONF/.test(why) ? 'full' : 'unavailable', `Redis cannot be used: ${why}`);
    }
  }

  delayedKeys(last = -1): Promise<string[]> {
    return this.use((queue) => queue.getRanges(['delayed'], 0, last, true));
  }

  /** Makes delayed jobs ready. A report's data keeps its schedule, so the try that follows is a free one. */
  async promote(keys: string[], goOn = (): boolean => true): Promise<void> {
    for (let start = 0; start < keys.length && goOn(); start += PAGE) {
      // It fails for a job that is no longer delayed, which is just as good.
      await this.use((queue) =>
        Promise.allSettled(keys.slice(start, start + PAGE).map((key) => queue.getBackend().promote(key))),
      );
    }
  }

  async #drop(): Promise<void> {
    const queue = this.#queue;
    this.#queue = undefined;
    // A polite close sends QUIT, which fails while Redis is down and leaves the client reconnecting.
    await queue
      ?.getBackend()
      .close(true)
      .catch(() => {});
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#drop();
  }
}

import { Queue, type Job } from 'bullmq';
import { describeError } from '../../engine/observers/redact.ts';
import { OutboxError } from '../queue/outbox-error.ts';
import { detached, within } from '../support/waiting.ts';
import { connectionWith, isReadOnly, type RedisLink } from './connection.ts';
import type { JobData } from './job-data.ts';

const COMMAND_TIMEOUT = 4000;
const PAGE = 500;

export const PENDING = ['wait', 'active', 'delayed'] as const;

/** A Lua script. The keys that `run` passes to it are relative to the queue's key prefix. */
export interface Script {
  name: string;
  lua: string;
}

/** A BullMQ queue whose calls fail within seconds while Redis is down, where BullMQ's own would wait for ever. */
export class RedisQueue<Data = JobData> {
  readonly name: string;
  #link: RedisLink;
  #queue?: Queue<Job<Data>>;
  #defined = new Set<Script>();
  #lastError?: unknown;
  #closed = false;

  constructor(link: RedisLink, name: string, part: '' | '#alerts' = '') {
    this.#link = link;
    // BullMQ allows no colon in a name. Encoding also keeps "#" free to mark the queue of alerts.
    this.name = encodeURIComponent(name) + part;
  }

  async #ready(): Promise<Queue<Job<Data>>> {
    const { connection, ...place } = await this.#link.place();
    if (this.#closed) throw new Error('the reporter is closed');
    // Turn off ioredis's offline queue, which could store a report after `report()` has already rejected.
    const options = {
      ...place,
      connection: connectionWith(connection, { enableOfflineQueue: false, maxRetriesPerRequest: 0 }),
    };
    this.#queue ??= detached(() =>
      new Queue<Job<Data>>(this.name, options).on('error', (error) => (this.#lastError = error)),
    );
    const queue = this.#queue;
    try {
      await queue.waitUntilReady();
      if ((await queue.getBackend().client).status === 'end')
        throw new Error('the connection has ended', { cause: this.#lastError });
      return queue;
    } catch (error) {
      // A queue stays broken if its first handshake failed or its retryStrategy gave up, so replace it.
      if (this.#queue === queue) await this.#drop();
      throw error;
    }
  }

  async use<R>(work: (queue: Queue<Job<Data>>) => Promise<R>): Promise<R> {
    if (this.#closed) throw new OutboxError('closed', 'The reporter is closed');
    let late = false;
    let used = this.#queue;
    const silence = (): never => {
      late = true;
      throw new Error(`no answer within ${COMMAND_TIMEOUT / 1000}s`, { cause: this.#lastError });
    };
    try {
      return await within(
        COMMAND_TIMEOUT,
        this.#ready().then((queue) => (late ? silence() : work((used = queue)))),
        silence,
      );
    } catch (error) {
      if (error instanceof OutboxError) throw error;
      if (isReadOnly(error) || late) this.#link.reconnect();
      // A connection can go silent for good, as behind a NAT that has forgotten it, while a new one would work.
      if (late && used === this.#queue) void this.#drop();
      // The error is not kept as the cause: ioredis attaches the command to it, which may hold the password.
      const why = describeError(error);
      throw new OutboxError(/\b(OOM|MISCONF) /.test(why) ? 'full' : 'unavailable', `Redis cannot be used: ${why}`);
    }
  }

  run<R>(script: Script, keys: string[], ...args: (string | number)[]): Promise<R> {
    return this.use(async (queue) => {
      const client = await queue.getBackend().client;
      const name = `resilientClient:${script.name}`;
      if (!this.#defined.has(script)) client.defineCommand(name, { numberOfKeys: keys.length, lua: script.lua });
      this.#defined.add(script);
      return client.runCommand(name, [...keys.map((key) => queue.toKey(key)), ...args]) as Promise<R>;
    });
  }

  delayedKeys(last = -1): Promise<string[]> {
    return this.use((queue) => queue.getRanges(['delayed'], 0, last, true));
  }

  /** Makes delayed jobs ready now. The schedule is kept in the job's data, so the early try uses up no retry. */
  async promote(keys: string[], goOn = (): boolean => true): Promise<void> {
    for (let start = 0; start < keys.length && goOn(); start += PAGE) {
      // Promoting fails for a job that is no longer delayed, which is just as good.
      await this.use((queue) =>
        Promise.allSettled(keys.slice(start, start + PAGE).map((key) => queue.getBackend().promote(key))),
      );
    }
  }

  async #drop(): Promise<void> {
    const queue = this.#queue;
    this.#queue = undefined;
    this.#defined.clear();
    // Force the close. A graceful one sends QUIT, which fails while Redis is down and leaves the client reconnecting.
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

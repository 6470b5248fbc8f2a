import { Worker, type Job, type Processor, type WorkerOptions } from 'bullmq';
import { logLine } from '../../engine/observers/log-line.ts';
import { describeError } from '../../engine/observers/redact.ts';
import type { Settings } from '../api/settings.ts';
import { detached, nextTick, within } from '../support/waiting.ts';
import { connectionWith, isReadOnly, type RedisLink } from './connection.ts';
import type { RedisQueue, Script } from './redis-queue.ts';

const CHECK_EVERY = 1000;
/** Checks in a row that a connection may leave unanswered before it is replaced. */
const MOST_SILENT_CHECKS = 4;
const CLOSE_TIMEOUT = 200;
const WARN_EVERY = 60_000;

/** Returns the id and lock of each active job that a given worker has locked. */
const HELD_BY: Script = {
  name: 'heldBy',
  lua: `local held = {}
    for _, id in ipairs(redis.call('LRANGE', KEYS[1], 0, -1)) do
      local lock = redis.call('GET', KEYS[2] .. id .. ':lock')
      if lock and lock:sub(1, #ARGV[1]) == ARGV[1] then held[#held + 1] = { id, lock } end
    end
    return held`,
};

export interface WorkerPlan<Data> {
  redis: RedisQueue<Data>;
  process: Processor<Data>;
  options: Partial<WorkerOptions>;
  onFailed?(job: Job<Data>): void;
  /** Called each second, with the latest Redis error since the previous call, if any. */
  onCheck?(error?: unknown): void;
}

/** BullMQ's watchdog may be in the middle of reopening the blocking connection, which would then outlive the worker. */
function forbidReconnecting<Data>(worker: Worker<Data>): void {
  const connection = worker.getBackend().blockingConnection;
  if (connection) connection.reconnect = async () => {};
  const client = Object(connection)._client as { connect?(): Promise<void> } | undefined;
  if (client) client.connect = async () => {};
}

/**
 * A supervised BullMQ worker. BullMQ's own retries a refused command without a pause, and never recovers from a failed
 * handshake. This one pauses after an error, and is replaced if its connection has ended.
 */
export class RedisWorker<Data> {
  #settings: Settings;
  #link: RedisLink;
  #plan: WorkerPlan<Data>;
  #worker?: Worker<Data>;
  #running = new Set<Promise<unknown>>();
  #silentChecks = 0;
  #resting = false;
  #held = false;
  #stale = false;
  #closed = false;
  #trouble?: Error;
  #warnedAt = -Infinity;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(settings: Settings, link: RedisLink, plan: WorkerPlan<Data>) {
    this.#settings = settings;
    this.#link = link;
    this.#plan = plan;
    detached(() => void this.#supervise());
  }

  /** While the worker is held, it takes no new jobs. */
  hold(held: boolean): void {
    this.#held = held;
    this.#pauseOrResume();
  }

  setConcurrency(concurrency: number): void {
    if (this.#worker) this.#worker.concurrency = concurrency;
  }

  #pauseOrResume(): void {
    const worker = this.#worker;
    const pauses = this.#held || this.#resting || this.#closed;
    if (worker && pauses !== worker.isPaused()) detached(() => void (pauses ? worker.pause(true) : worker.resume()));
  }

  #warn(error: unknown): void {
    this.#trouble = new Error('Redis cannot be used', { cause: error });
    if (this.#closed || performance.now() - this.#warnedAt < WARN_EVERY) return;
    this.#warnedAt = performance.now();
    logLine(this.#settings.logger, `trouble with Redis: ${describeError(error)}`, 'warn');
  }

  async #supervise(): Promise<void> {
    try {
      if (this.#worker && (this.#stale || !(await this.#isConnectable(this.#worker)))) await this.#retire(0);
      if (!this.#worker) await this.#create();
      this.#resting = false;
      this.#pauseOrResume();
    } catch (error) {
      this.#warn(error);
    }
    this.#plan.onCheck?.(this.#trouble);
    this.#trouble = undefined;
    if (!this.#closed) this.#timer = setTimeout(() => void this.#supervise(), CHECK_EVERY);
  }

  /** Whether a worker's connection is alive. One that is still connecting counts as alive, for a while. */
  #isConnectable(worker: Worker<Data>): Promise<boolean> {
    const check = async (): Promise<boolean> => {
      await worker.waitUntilReady();
      if ((await worker.getBackend().client).status === 'end') return false;
      await worker.getBackend().getRanges(['active'], 0, 0);
      this.#silentChecks = 0;
      return true;
    };
    return within(
      CHECK_EVERY,
      check().catch(() => false),
      () => ++this.#silentChecks < MOST_SILENT_CHECKS,
    );
  }

  async #create(): Promise<void> {
    const { connection, ...place } = await this.#link.place();
    if (this.#closed) return;
    const { redis, process, options, onFailed } = this.#plan;
    const lease = Math.ceil(this.#settings.lease);
    const worker = new Worker<Data>(redis.name, (job, token) => this.#track(detached(() => process(job, token))), {
      connection: connectionWith(connection),
      ...place,
      lockDuration: lease,
      // Check often: a job is taken over at the first check after its lock expires, and one check may be skipped.
      stalledInterval: Math.ceil(lease / 10),
      runRetryDelay: 1000,
      ...options,
    });
    worker.on('error', (error) => {
      if (this.#worker !== worker) return;
      this.#warn(error);
      if (isReadOnly(error)) {
        this.#link.reconnect();
        this.#stale = true;
      }
      this.#resting = true;
      this.#pauseOrResume();
    });
    worker.on('failed', (job) => job && onFailed?.(job));
    this.#worker = worker;
    this.#stale = false;
    this.#silentChecks = 0;
  }

  #track(work: Promise<unknown>): Promise<unknown> {
    this.#running.add(work);
    return work.finally(() => this.#running.delete(work));
  }

  /** Waits until Redis has recorded the running jobs' results. It answers in order, so one more query proves that. */
  async #recorded(worker: Worker<Data>): Promise<void> {
    await Promise.allSettled(this.#running);
    await nextTick();
    await worker
      .getBackend()
      .getRanges(['active'], 0, 0)
      .catch(() => {});
  }

  /** Requeues the jobs that a worker still locks: those it was just fetching, or whose result was not recorded. */
  async #handOver({ id }: Worker<Data>): Promise<void> {
    const { redis } = this.#plan;
    const held = await redis.run<[string, string][]>(HELD_BY, ['active', ''], `${id}:`);
    await redis.use((queue) => Promise.all(held.map((job) => queue.getBackend().moveJobFromActiveToWait(...job))));
  }

  /** Stops the worker. BullMQ's graceful waits have no time limit, and reopen a connection that then outlives it. */
  async #retire(timeout: number, callOff?: () => void): Promise<void> {
    const worker = this.#worker;
    this.#worker = undefined;
    await worker?.pause(true);
    await within<unknown>(timeout, Promise.allSettled(this.#running), () => {});
    callOff?.();
    if (!worker) return;
    await within(CLOSE_TIMEOUT, this.#recorded(worker), () => {});
    forbidReconnecting(worker);
    await within(CLOSE_TIMEOUT, worker.close(true), () => {});
    // If Redis is down, the jobs wait for their locks to end.
    if (this.#closed) await within(CLOSE_TIMEOUT, this.#handOver(worker), () => {}).catch(() => {});
  }

  /** Waits up to `timeout` for running jobs, aborts the rest with `callOff`, and requeues any that stay locked. */
  close(timeout: number, callOff?: () => void): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    return this.#retire(timeout, callOff);
  }
}

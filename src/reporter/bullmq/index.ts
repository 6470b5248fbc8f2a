import type { ConnectionOptions } from 'bullmq';
import { ConfigError } from '../../config/config-error.ts';
import { countFrom, flag, isObject, shape, text } from '../../config/readers.ts';
import { presentReporter } from '../facade.ts';
import { Intake } from '../intake.ts';
import { DELIVERY_FIELDS, LIMIT_FIELDS, resolveSettings } from '../settings.ts';
import { admit, type Limits } from '../limits.ts';
import type { AnyInstance, DeliveryOptions, Instance, Reporter } from '../types.ts';
import { sleep } from '../waiting.ts';
import { administerRedis, PENDING } from './admin.ts';
import { DEFAULT_PREFIX, freshData, RedisQueue } from './redis-queue.ts';
import { ReportDispatcher } from './report-dispatcher.ts';
import { AlertDispatcher } from './alert-dispatcher.ts';

export interface BullmqReporterOptions<T = AnyInstance> extends Omit<DeliveryOptions<T>, 'clock'> {
  /** A `redis://` URL, ioredis options, or a client, as BullMQ takes them. */
  connection: string | object;
  /** `false` makes this process a producer only. Default: true. */
  worker?: boolean;
  /** What the Redis keys begin with. Default: `resilient-client`. */
  prefix?: string;
  /** How often workers may die while sending a report before it becomes a dead letter. Default: 3. */
  maxStalledCount?: number;
  /** `count` is per queue here, and Redis's `maxmemory` limits the size. */
  limits?: Omit<Limits, 'bytes'>;
}

function readConnection(value: unknown, path: string): ConnectionOptions {
  if (typeof value === 'string' && /^rediss?:\/\//.test(value)) return { url: value };
  if (isObject(value)) return value;
  throw new ConfigError(path, 'expected a redis:// URL, ioredis options or a client');
}

const { clock: _, ...SHARED_FIELDS } = DELIVERY_FIELDS;
const readOptions = shape({
  ...SHARED_FIELDS,
  connection: readConnection,
  worker: flag,
  prefix: text,
  maxStalledCount: countFrom(0),
  limits: shape(LIMIT_FIELDS),
  batch(value, path): void {
    if (value !== false)
      throw new ConfigError(path, 'the BullMQ reporter sends reports singly; use createReporter for batches');
  },
});

/** A reporter for many machines, with Redis as its store. Reports of one id may arrive out of order. */
export function createBullmqReporter<T extends Instance = AnyInstance>(options: BullmqReporterOptions<T>): Reporter<T> {
  const {
    connection,
    worker = true,
    prefix = DEFAULT_PREFIX,
    maxStalledCount = 3,
    batch: _,
    ...rest
  } = readOptions(options, '');
  const settings = resolveSettings(rest);
  const address = { connection: readConnection(connection, 'connection'), prefix, name: settings.name };
  const redis = new RedisQueue(address);
  const reports = worker ? new ReportDispatcher(settings, address, redis, maxStalledCount) : undefined;
  const alerts = worker ? new AlertDispatcher(settings, address, redis) : undefined;
  // The event also fires for attempts that BullMQ will repeat; `queueAlert` passes over those. The regular search mends a failure.
  reports?.jobs.worker.on('failed', (job) => job && alerts!.queueAlert(job).catch(() => {}));
  let stopping = false;

  const intake = new Intake(settings, (added) =>
    redis.use(async (queue) => {
      const usage = { count: await queue.getJobCountByTypes(...PENDING, 'failed'), bytes: 0 };
      const refusals = added.map(() => admit(usage, 0, settings.limits));
      // BullMQ's own attempts cover only a processor that throws, as when Redis fails under it.
      const opts = { attempts: Number.MAX_SAFE_INTEGER, backoff: 1000, stackTraceLimit: 0 };
      const admitted = added.filter((_report, index) => !refusals[index]);
      await queue.addBulk(
        admitted.map((report) => ({ name: 'report', data: freshData(report), opts: { ...opts, jobId: report.key } })),
      );
      return refusals;
    }),
  );

  /** It has a time limit by default, because there may be no worker at all. */
  async function flush(timeout = 30_000): Promise<void> {
    const giveUpAt = performance.now() + timeout;
    const inTime = (): boolean => !stopping && performance.now() < giveUpAt;
    const waitWhile = async (busy: () => Promise<boolean>): Promise<void> => {
      while (inTime() && (await busy())) await sleep(50);
    };
    await redis.promote(await redis.delayedKeys(), inTime);
    const underWay = (): Promise<string[]> => redis.use((queue) => queue.getRanges(['wait', 'active']));
    const keys = new Set(await underWay());
    await waitWhile(async () => (await underWay()).some((key) => keys.has(key)));
    if (!alerts || !inTime()) return;
    await Promise.all([alerts.search(), alerts.hasten()]);
    await waitWhile(() => alerts.busy());
  }

  return presentReporter({
    ...administerRedis(redis),
    intake,
    flush,
    async stop(timeout) {
      stopping = true;
      await Promise.all([reports?.close(timeout), alerts?.close(timeout)]);
    },
    release: () => redis.close(),
  });
}

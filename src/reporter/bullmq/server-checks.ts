import { logLine } from '../../engine/observers/log-line.ts';
import { OutboxError } from '../queue/outbox-error.ts';
import type { Settings } from '../api/settings.ts';
import type { RedisQueue, Script } from './redis-queue.ts';

/** Runs INFO in a script with a key, so that a cluster routes it to the node that holds the queue. */
const INFO: Script = {
  name: 'info',
  lua: `local info = redis.pcall('INFO', ARGV[1]) return type(info) == 'string' and info or ''`,
};

const RESERVED_SHARE = 0.2;
const MOST_RESERVED = 256 * 2 ** 20;
const MEASURE_EVERY = 200;

const figureIn = (info: string, name: string): number => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1]);

/** Checks the Redis server's persistence setting and its free memory. */
export class ServerChecks {
  #redis: RedisQueue;
  #settings: Settings;
  #askedAboutPersistence = false;
  #measuring?: Promise<void>;
  #measuredAt = -Infinity;
  #room = Infinity;

  constructor(redis: RedisQueue, settings: Settings) {
    this.#redis = redis;
    this.#settings = settings;
  }

  #info(section: string): Promise<string> {
    return this.#redis.run(INFO, ['meta'], section);
  }

  /** Warns if Redis may lose data. The check is repeated until Redis has answered. */
  warnIfForgetful(): void {
    const warning =
      'Redis runs without appendonly, so a crash loses the reports since its last snapshot. Set appendonly yes';
    if (this.#askedAboutPersistence) return;
    this.#askedAboutPersistence = true;
    this.#info('persistence').then(
      (info) => void (figureIn(info, 'aof_enabled') === 0 && logLine(this.#settings.logger, warning, 'warn')),
      () => (this.#askedAboutPersistence = false),
    );
  }

  async measure(): Promise<void> {
    if (performance.now() - this.#measuredAt < MEASURE_EVERY) return;
    const store = (info: string): void => {
      const max = figureIn(info, 'maxmemory');
      this.#room = max ? max - Math.min(max * RESERVED_SHARE, MOST_RESERVED) - figureIn(info, 'used_memory') : Infinity;
      this.#measuredAt = performance.now();
    };
    this.#measuring ??= this.#info('memory')
      .then(store)
      .finally(() => (this.#measuring = undefined));
    await this.#measuring;
  }

  /** Refuses reports well before `maxmemory`, at which Redis would also refuse the scripts that drain the queue. */
  takeRoom(bytes: number): OutboxError | undefined {
    const withOverhead = bytes * 1.5 + 1000;
    if (this.#room < withOverhead) {
      return new OutboxError('full', 'Redis is near its maxmemory, and the room that is left is kept for draining');
    }
    this.#room -= withOverhead;
    return undefined;
  }
}

import type { QueueState } from '../queue/queue-state.ts';
import type { RedisQueue, Script } from './redis-queue.ts';

const STATE = 'state';
/** The keys of the pending reports that have failed. */
export const FAILING = 'failing';

const READ: Script = {
  name: 'readState',
  lua: `return { redis.call('GET', KEYS[1]) or '', redis.call('EXISTS', KEYS[2]), redis.call('HEXISTS', KEYS[3], 'paused') }`,
};

const SWAP: Script = {
  name: 'swapState',
  lua: `if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
    redis.call('SET', KEYS[1], ARGV[2])
    return 1`,
};

const MARK: Script = { name: 'markFailing', lua: `return redis.call(ARGV[1], KEYS[1], ARGV[2])` };

/** A queue's state, kept beside BullMQ's keys. Pausing is BullMQ's own, which workers of every release obey. */
export class SharedState {
  #redis: RedisQueue;

  constructor(redis: RedisQueue) {
    this.#redis = redis;
  }

  async read(): Promise<{ text: string; state: QueueState; hasFailed: boolean }> {
    const [text, hasFailed, paused] = await this.#redis.run<[string, number, number]>(READ, [STATE, FAILING, 'meta']);
    return { text, state: { ...(JSON.parse(text || '{}') as QueueState), paused: !!paused }, hasFailed: !!hasFailed };
  }

  /** Stores what `change` makes of the state, asking again if another process came between. Returns whether it gave one. */
  async update(change: (state: QueueState, hasFailed: boolean) => QueueState | undefined): Promise<boolean> {
    for (;;) {
      const { text, state, hasFailed } = await this.read();
      const next = change(state, hasFailed);
      if (!next) return false;
      if (await this.#redis.run(SWAP, [STATE], text, JSON.stringify({ ...next, paused: undefined }))) return true;
    }
  }

  markFailing(key: string, failing: boolean): Promise<unknown> {
    return this.#redis.run(MARK, [FAILING], failing ? 'SADD' : 'SREM', key);
  }
}

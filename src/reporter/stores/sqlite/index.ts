import { OutboxError } from '../../queue/outbox-error.ts';
import { shellWord } from '../../support/shell-word.ts';
import type { Outbox, Store } from '../store.ts';
import { paths, sqlite } from './builtins.ts';
import { Channel, errorFrom } from './channel.ts';
import type { Problem, Request } from './host.ts';

export const DEFAULT_PATH = '.resilient-client/outbox.db';

/** The reporters on one file share its channel. */
const channels = new Map<string, { channel: Channel; users: number }>();

function useChannel(path: string, inline: boolean): { channel: Channel; release(): Promise<void> } {
  const key = `${inline} ${path}`;
  const entry = channels.get(key) ?? { channel: new Channel(path, inline), users: 0 };
  channels.set(key, entry);
  entry.users++;
  async function release(): Promise<void> {
    entry.users--;
    if (entry.users) return;
    channels.delete(key);
    await entry.channel.close();
  }
  return { channel: entry.channel, release };
}

type Ask = <T>(method: Request['method'], ...args: unknown[]) => Promise<T>;

function outboxOn(ask: Ask, close: () => Promise<void>): Outbox {
  let isFirstAdd = true;
  return {
    async add(reports, limits, now, keepLatest) {
      const problems = await ask<(Problem | undefined)[]>('add', reports, limits, now, keepLatest, isFirstAdd);
      if (problems.includes(undefined)) isFirstAdd = false;
      return problems.map((problem) => problem && errorFrom(problem));
    },
    exchange: (trip) => ask('exchange', trip),
    exchangeAlerts: (trip) => ask('exchangeAlerts', trip),
    pending: (...args) => ask('pending', ...args),
    dead: (range, limit) => ask('dead', range, limit),
    redrive: (...args) => ask('redrive', ...args),
    discard: (keys) => ask('discard', keys),
    skip: (keys, now) => ask('skip', keys, now),
    cancel: (keys, now) => ask('cancel', keys, now),
    changeState: (change) => ask('changeState', change),
    summary: () => ask('summary'),
    owedAlerts: () => ask('owedAlerts'),
    unresolved: () => ask('unresolved'),
    neighbours: () => ask('neighbours'),
    close,
  };
}

export function sqliteStore(given = DEFAULT_PATH): Store {
  // Loading SQLite throws on a Node that is too old.
  sqlite();
  const path = paths().resolve(given);
  return {
    location: path,
    flags: `--path ${shellWord(path)}`,
    async open(name, { warn = () => {}, simulatedTime = false, signal } = {}) {
      const { channel, release } = useChannel(path, simulatedTime);
      const user = {};
      const ask: Ask = (method, ...args) =>
        signal?.aborted
          ? Promise.reject(new OutboxError('closed', 'The reporter is closed'))
          : channel.request(user, name, method, ...args);
      signal?.addEventListener('abort', () => channel.callOff(user));
      channel.warners.add(warn);
      const close = (): Promise<void> => {
        channel.warners.delete(warn);
        return release();
      };
      try {
        await ask('open');
      } catch (error) {
        await close();
        throw error;
      }
      return outboxOn(ask, close);
    },
  };
}

/** The names of the queues in a file that has to exist. */
export async function sqliteQueues(given: string): Promise<string[]> {
  sqlite();
  const { channel, release } = useChannel(paths().resolve(given), true);
  return channel.request<string[]>(undefined, '', 'names').finally(release);
}

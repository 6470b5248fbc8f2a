import { shellWord } from '../../support/shell-word.ts';
import type { Outbox, Store } from '../store.ts';
import { paths, sqlite } from './builtins.ts';
import { Channel, errorFrom } from './channel.ts';
import type { Problem } from './host.ts';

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

function outboxOn(channel: Channel, name: string, close: () => Promise<void>): Outbox {
  let isFirstAdd = true;
  return {
    async add(reports, limits, now, keepLatest) {
      const problems = await channel.request<(Problem | undefined)[]>(
        name,
        'add',
        reports,
        limits,
        now,
        keepLatest,
        isFirstAdd,
      );
      if (problems.includes(undefined)) isFirstAdd = false;
      return problems.map((problem) => problem && errorFrom(problem));
    },
    exchange: (turn) => channel.request(name, 'exchange', turn),
    exchangeAlerts: (turn) => channel.request(name, 'exchangeAlerts', turn),
    pending: (range, limit) => channel.request(name, 'pending', range, limit),
    dead: (range, limit) => channel.request(name, 'dead', range, limit),
    redrive: (keys, now) => channel.request(name, 'redrive', keys, now),
    discard: (keys) => channel.request(name, 'discard', keys),
    skip: (keys, now) => channel.request(name, 'skip', keys, now),
    changeState: (change) => channel.request(name, 'changeState', change),
    summary: () => channel.request(name, 'summary'),
    owedAlerts: () => channel.request(name, 'owedAlerts'),
    neighbours: () => channel.request(name, 'neighbours'),
    close,
  };
}

export function sqliteStore(given = DEFAULT_PATH): Store {
  // It throws on a Node that is too old.
  sqlite();
  const path = paths().resolve(given);
  return {
    location: path,
    flags: `--path ${shellWord(path)}`,
    async open(name, { warn = () => {}, simulatedTime = false } = {}) {
      const { channel, release } = useChannel(path, simulatedTime);
      channel.warners.add(warn);
      const close = (): Promise<void> => {
        channel.warners.delete(warn);
        return release();
      };
      try {
        await channel.request(name, 'open');
      } catch (error) {
        await close();
        throw error;
      }
      return outboxOn(channel, name, close);
    },
  };
}

/** The names of the queues in a file that has to exist. */
export async function sqliteQueues(given: string): Promise<string[]> {
  sqlite();
  const { channel, release } = useChannel(paths().resolve(given), true);
  return channel.request<string[]>('', 'names').finally(release);
}

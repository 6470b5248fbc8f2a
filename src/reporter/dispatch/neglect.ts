import { formatDuration } from '../../backoff/duration.ts';
import { logLine } from '../../engine/observers/log-line.ts';
import type { Settings } from '../api/settings.ts';
import type { Outbox } from '../stores/store.ts';

const LONG_OVERDUE = 3_600_000;

/** The reporters that are open on each store, and whether one of them has checked the store's other queues. */
const stores = new Map<unknown, { open: Set<Settings>; hasLooked?: boolean }>();

/**
 * Warns of overdue queues that no reporter is sending, such as the one left behind when `url` changes. Only the first
 * of a store's open reporters checks, since a store may hold thousands of queues.
 */
export function watchForNeglect(
  store: unknown,
  settings: Settings,
): { look(outbox: Outbox): Promise<void>; leave(): void } {
  const entry = stores.get(store) ?? { open: new Set() };
  stores.set(store, entry);
  entry.open.add(settings);
  return {
    async look(outbox) {
      const { clock, logger } = settings;
      if (entry.hasLooked || !logger) return;
      entry.hasLooked = true;
      const queues = await outbox.neighbours();
      const open = new Set([...entry.open].map(({ name }) => name)).add(settings.name);
      for (const queue of queues) {
        const overdue = clock.now() - (queue.readyAt ?? Infinity);
        if (open.has(queue.name) || queue.state.paused || overdue < LONG_OVERDUE) continue;
        const problem = `the queue "${queue.name}" has ${queue.pending} pending, overdue by ${formatDuration(overdue)}`;
        logLine(logger, `${problem}. A reporter with that name sends them.`, 'warn');
      }
    },
    leave: () => void (entry.open.delete(settings) && !entry.open.size && stores.delete(store)),
  };
}

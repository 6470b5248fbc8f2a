import type { QueueLevels } from '../../policy/telemetry.ts';
import type { Admin } from '../api/admin.ts';
import type { ReporterHealth } from '../api/types.ts';
import type { StoreWatcher } from '../delivery/store-watcher.ts';
import type { QueueStatus } from '../queue/queue-state.ts';
import { within } from '../support/waiting.ts';

/** A store that is known to fail may hang, and must not hold up the collection of all other metrics. */
const READ_TIMEOUT = 2000;

/** Reads a queue's values for the telemetry gauges. While the store cannot be read, only the state is known. */
export function readLevels(
  admin: Admin,
  store: StoreWatcher,
  health: (reading: Promise<QueueStatus>) => Promise<ReporterHealth>,
): Promise<QueueLevels> {
  const reading = admin.status();
  const unreadable = (): QueueLevels => ({ state: store.trouble?.isTold ? 'stalled' : 'retrying' });
  const levels = Promise.all([health(reading), reading.then(admin.lateness)]).then(
    ([counts, oldestAge]) => ({ state: counts.state, counts: { ...counts, oldestAge } }),
    unreadable,
  );
  return within(store.trouble && READ_TIMEOUT, levels, unreadable);
}

import { createStoreReporter } from './dispatch/index.ts';
import { sqliteStore } from './stores/sqlite/index.ts';
import type { AnyInstance, Instance, Reporter, ReporterOptions } from './api/types.ts';

export * from './public.ts';

/**
 * Stores each report, in SQLite or in a browser's IndexedDB, and delivers it or keeps it as a dead letter.
 *
 * @example
 * const reporter = createReporter({ url, name: 'runs', path: '/data/outbox.db' });
 * await reporter.report({ id: 'order-7', status: 'completed' });
 */
export const createReporter = <T extends Instance = AnyInstance>(options: ReporterOptions<T>): Reporter<T> =>
  createStoreReporter(options, sqliteStore);

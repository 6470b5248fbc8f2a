import { ConfigError } from '../../config/config-error.ts';
import { syncTag } from './sync-requests.ts';
import { createStoreReporter, queueNameOf } from '../dispatch/index.ts';
import { indexedDbStore } from '../stores/indexeddb/index.ts';
import type { AnyInstance, Instance, Reporter, ReporterOptions } from '../api/types.ts';
import { sleep } from '../support/waiting.ts';

/** A browser ends a sync event after three minutes. */
const WORK_FOR = 150_000;
const LOOK_EVERY = 1000;

interface SyncEvent extends Event {
  tag: string;
  waitUntil(work: Promise<unknown>): void;
}

/** Flushes, and stays for the tries that come due in time and for the lease of a tab that closed while it was sending. */
async function drain<T>(reporter: Reporter<T>): Promise<void> {
  const giveUpAt = performance.now() + WORK_FOR;
  try {
    let { pending } = await reporter.flush({ timeout: WORK_FOR });
    while (pending && navigator.onLine && performance.now() < giveUpAt) {
      await sleep(LOOK_EVERY);
      ({ pending } = await reporter.stats());
    }
    // A rejection makes the browser try again later.
    if (pending) throw new Error(`${pending} reports are still pending`);
  } finally {
    await reporter.close();
  }
}

/**
 * For the top level of a service worker: delivers the reports of pages that set `backgroundSync`, also after the last of
 * them has closed. Give it the same `url` and `name`, and credentials that the worker can get for itself.
 */
export function deliverInBackground<T extends Instance = AnyInstance>(options: ReporterOptions<T>): void {
  if (!('registration' in globalThis))
    throw new ConfigError('deliverInBackground', 'expected to be called in a service worker');
  const tag = syncTag(queueNameOf(options));
  addEventListener('sync', (event) => {
    const sync = event as SyncEvent;
    if (sync.tag === tag)
      sync.waitUntil(drain(createStoreReporter({ ...options, backgroundSync: false }, () => indexedDbStore())));
  });
}

import { ConfigError } from '../config/config-error.ts';
import { logLine } from '../engine/observers/log-line.ts';
import type { BatchSendOptions, SendOptions } from './api/send-options.ts';
import type { Settings } from './api/settings.ts';
import type { AnyInstance, Instance, Reporter, ReporterOptions } from './api/types.ts';
import { wireOf } from './senders/wire.ts';
import { createStoreReporter, settingsOf } from './dispatch/index.ts';
import type { Wire } from './queue/queue-state.ts';
import { indexedDbStore } from './stores/indexeddb/index.ts';
import type { Entry } from './stores/indexeddb/inbox.ts';
import type { BrowserOutbox } from './stores/indexeddb/outbox.ts';
import type { Summary } from './stores/store.ts';
import { sleep } from './support/waiting.ts';
import { ROLL_CALL, syncTag } from './dispatch/sync-requests.ts';

/** A browser ends a sync event after three minutes. */
const WORK_FOR = 150_000;
const POLL_EVERY = 500;

interface WorkerEvent extends Event {
  tag?: string;
  data?: { tag?: string; entry?: Entry };
  waitUntil(work: Promise<unknown>): void;
}

/** Resolves after `POLL_EVERY`, with whether a page has said that it delivers this queue. */
async function aPageDelivers(name: string): Promise<boolean> {
  const channel = new BroadcastChannel(syncTag(name));
  let answered = false;
  channel.onmessage = () => (answered = true);
  channel.postMessage(ROLL_CALL);
  await sleep(POLL_EVERY);
  channel.close();
  return answered;
}

/** The options adjusted so that the service worker sends as the page does, or `undefined` if it cannot. */
function matchPage(options: object, settings: Settings, page?: Wire): object | undefined {
  const own = wireOf(settings);
  const differing = (['url', 'batch', 'sign', 'accept'] as const).filter(
    (name) => page && JSON.stringify(page[name]) !== JSON.stringify(own[name]),
  );
  if (!differing.length) return options;
  const canMatch = differing.every((name) => name === 'batch');
  // A `send` function is written for either batches or single reports, so keep the worker's own `batch`.
  if (canMatch && settings.send) return options;
  const outcome = canMatch ? "The worker takes the page's" : 'The worker leaves the reports to the page';
  logLine(settings.logger, `deliverInBackground and the page differ in ${differing.join(' and ')}. ${outcome}`, 'warn');
  return canMatch ? { ...options, batch: page!.batch } : undefined;
}

/** Keeps delivering while a report is due soon, such as one whose lease was held by a tab that has closed. */
async function drain(options: object, settings: Settings): Promise<void> {
  const giveUpAt = performance.now() + WORK_FOR;
  const outbox = await indexedDbStore().open(settings.name);
  const isDueSoon = ({ readyAt = Infinity, state }: Summary): boolean =>
    !state.paused && readyAt <= Date.now() + settings.lease;
  let reporter: Reporter | undefined;
  let summary: Summary | undefined;
  try {
    while ((!summary || isDueSoon(summary)) && performance.now() < giveUpAt) {
      // The wait for an answer also gives a closing page the time to commit its last report.
      if (await aPageDelivers(settings.name)) {
        await reporter?.close();
        reporter = undefined;
      } else if (!reporter && (summary = await outbox.summary()).pending) {
        const matched = matchPage(options, settings, summary.state.wire);
        if (!matched) return;
        reporter = createStoreReporter({ ...matched, backgroundSync: false }, () => indexedDbStore());
        await reporter.flush({ timeout: Math.max(giveUpAt - performance.now(), 0) });
      }
      summary = await outbox.summary();
    }
    summary ??= await outbox.summary();
  } finally {
    outbox.close();
    await reporter?.close();
  }
  // Rejecting makes the browser retry the sync later. Until then it ignores new sync requests.
  if (summary.hasFailed || isDueSoon(summary)) throw new Error(`${summary.pending} reports are still pending`);
}

/**
 * For the top level of a service worker: gives `send` the reports of pages that have closed.
 *
 * @example
 * deliverInBackground({ name: 'runs', send });
 */
export function deliverInBackground<T extends Instance = AnyInstance>(options: SendOptions<T>): void;
/**
 * For the top level of a service worker: gives `send` the reports of pages that have closed, in batches.
 *
 * @example
 * deliverInBackground({ name: 'runs', batch: true, send });
 */
export function deliverInBackground<T extends Instance = AnyInstance>(options: BatchSendOptions<T>): void;
/**
 * For the top level of a service worker: delivers the reports of pages that set `backgroundSync`, once the last of them
 * has closed. Give it the page's options, and credentials that the worker can get for itself.
 *
 * @example
 * deliverInBackground({ url: '/api/instances', name: 'runs' });
 */
export function deliverInBackground<T extends Instance = AnyInstance>(options: ReporterOptions<T>): void;
export function deliverInBackground(options: object): void {
  if (!('registration' in globalThis))
    throw new ConfigError('deliverInBackground', 'expected to be called in a service worker');
  const settings = settingsOf(options);
  const tag = syncTag(settings.name);
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  /** Queues a drain. All calls made while one drain is running share the next drain. */
  const drainSoon = (): Promise<void> =>
    (next ??= running
      .catch(() => {})
      .then(() => ((next = undefined), (running = drain(options, settings))) as Promise<void>));

  async function takeIn(entry?: Entry): Promise<void> {
    if (!entry) return;
    const outbox = (await indexedDbStore().open(settings.name)) as BrowserOutbox;
    await outbox.takeIn(entry, Date.now()).finally(outbox.close);
  }

  // A sync event means that the network is up, so skip `navigator.onLine`, which may lag behind or be wrong.
  addEventListener('sync', (event: Event) => {
    if ((event as WorkerEvent).tag === tag) (event as WorkerEvent).waitUntil(drainSoon());
  });
  addEventListener('message', (event: Event) => {
    const { data } = event as WorkerEvent;
    if (data?.tag === tag)
      (event as WorkerEvent).waitUntil(
        takeIn(data.entry)
          .then(() => (navigator.onLine ? drainSoon() : undefined))
          .catch(() => {}),
      );
  });
}

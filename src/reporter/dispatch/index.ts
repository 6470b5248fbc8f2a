import { duration } from '../../backoff/duration.ts';
import { refuse } from '../../config/config-error.ts';
import { countFrom, flag, matching, oneOf, orFalse, shape, text } from '../../config/readers.ts';
import { logLine } from '../../engine/observers/log-line.ts';
import { systemClock } from '../../policy/clock.ts';
import { joinUnnamedQueue } from '../senders/shared-queue.ts';
import { StallWatcher } from '../delivery/stall-watcher.ts';
import { StoreWatcher } from '../delivery/store-watcher.ts';
import { presentReporter } from '../facade/facade.ts';
import { Intake } from '../facade/intake.ts';
import { Subscriptions } from '../facade/subscriptions.ts';
import { OutboxError } from '../queue/outbox-error.ts';
import { DELIVERY_FIELDS, LIMIT_FIELDS, resolveSettings, type Settings } from '../api/settings.ts';
import type { NewReport } from '../queue/records.ts';
import type { Outbox, Store } from '../stores/store.ts';
import type { Reporter } from '../api/types.ts';
import { within } from '../support/waiting.ts';
import { administer } from './admin.ts';
import { watchForNeglect } from './neglect.ts';
import { SyncRequests } from './sync-requests.ts';
import { wireOf } from '../senders/wire.ts';
import { Worker } from './worker.ts';

/** How often a process with `worker: false` polls for changes. It needs them only to notice a stall. */
const PRODUCER_LOOKS_EVERY = 5000;
/** How long a flush that has timed out waits for the store to release the reports that were being sent. */
const LAST_RESULTS = 1000;
const DEFAULT_BATCH = { size: 100, wait: 100, bytes: 1_000_000 };

const readBatch = shape({ size: countFrom(1), wait: duration, bytes: countFrom(1) });
const readOptions = shape({
  ...DELIVERY_FIELDS,
  path: text,
  store: matching<Store>((value) => typeof Object(value).open === 'function', 'a store, such as memoryStore()'),
  batch: orFalse((value, path) => readBatch(value === true ? {} : value, path)),
  worker: flag,
  keep: oneOf(['all', 'latest']),
  backgroundSync: flag,
  limits: shape({ ...LIMIT_FIELDS, bytes: countFrom(1) }),
});

/** The fake timers of Vitest, Jest and Sinon put their clock on the functions that they install. */
const fakeTimersAreInstalled = (): boolean => 'clock' in setTimeout;

/** Stores need to know of simulated time: it does not wait for their thread, and differs from a database's clock. */
const hasSimulatedTime = ({ clock }: Settings): boolean => clock !== systemClock || fakeTimersAreInstalled();

/** Checks a reporter's options, and fills in their defaults. */
export function settingsOf(options: unknown): Settings {
  const { batch, ...rest } = readOptions(options, '');
  return { ...resolveSettings(rest), batch: batch ? { ...DEFAULT_BATCH, ...batch } : undefined };
}

/** Creates a reporter that is backed by a store, not by BullMQ. Each runtime's entry point passes `defaultStore`. */
export function createStoreReporter<T>(options: unknown, defaultStore: (path?: string) => Store): Reporter<T> {
  const { path, store: given, batch, keep, backgroundSync, worker = true, ...rest } = readOptions(options, '');
  if (path && given) refuse('path', path, 'path or store, not both');
  const shared = resolveSettings(rest);
  const store = given ?? defaultStore(path);
  const simulatedTime = hasSimulatedTime(shared);
  const settings: Settings = {
    ...shared,
    batch: batch ? { ...DEFAULT_BATCH, ...batch } : undefined,
    storeFlags: store.flags,
    ...(simulatedTime ? { pollEvery: store.pollEvery } : { isWatched: !!store.pollEvery }),
    clock: store.now && !simulatedTime ? { ...systemClock, now: store.now } : shared.clock,
  };
  const { clock, limits, name, logger } = settings;
  const leaveQueue = rest.name ? undefined : joinUnnamedQueue(store.location ?? store, settings);
  const neglect = watchForNeglect(store.location ?? store, settings);
  const subscriptions = new Subscriptions((onChange) => store.watch?.(name, onChange));
  const lookEvery = !settings.isWatched ? undefined : worker ? store.pollEvery : PRODUCER_LOOKS_EVERY;

  const warn = (line: string): void => void logLine(logger, line, 'warn');
  let opening: Promise<Outbox> | undefined;
  const released = new AbortController();
  async function connect(): Promise<Outbox> {
    if (released.signal.aborted) throw new OutboxError('closed', 'The reporter is closed');
    const outbox = await store.open(name, {
      warn,
      simulatedTime,
      signal: released.signal,
      onHeld: sync?.wakeWorker,
      onChange,
      lookEvery,
    });
    // These two calls are not awaited, since a page that is closing has no time for them.
    if (backgroundSync) outbox.changeState({ wire: wireOf(settings) }).catch(() => {});
    neglect.look(outbox).catch(() => {});
    return outbox;
  }
  /** A store that failed to open is tried again next time: its disk may have room by then. */
  const open = (): Promise<Outbox> =>
    (opening ??= connect().catch((error: unknown) => {
      opening = undefined;
      throw error;
    }));

  const sync = backgroundSync && globalThis.navigator?.serviceWorker ? new SyncRequests(settings) : undefined;
  const storeWatcher = new StoreWatcher(settings);
  const startWorker = (): Worker =>
    new Worker(settings, open, {
      onRound(pending) {
        subscriptions.changed();
        if (pending) void sync?.request();
      },
      watch: worker ? (round) => storeWatcher.watch('sending', round) : undefined,
    });
  /** One worker for the reporter's life, or with `worker: false`, one for each flush under way. */
  const workers = new Set(worker ? [startWorker()] : []);

  const admin = administer(open, clock, keep === 'latest');
  const stalls = new StallWatcher(settings, admin, storeWatcher, worker);
  const wake = (): Promise<unknown> => Promise.all([...workers].map((one) => one.refresh()));

  function onChange(): void {
    stalls.noteChange();
    subscriptions.changed();
    void wake();
  }

  async function flush(timeout: number | undefined): Promise<void> {
    const [standing] = workers;
    if (worker) return within(timeout, standing?.flush() ?? Promise.resolve(), () => {});
    const own = startWorker();
    workers.add(own);
    try {
      await within(timeout, own.flush(), () => {});
    } finally {
      if (workers.delete(own)) await within(LAST_RESULTS, own.close(0), () => {});
    }
  }

  function expect(count: number): void {
    for (const one of workers) one.expect(count);
  }

  async function commit(reports: NewReport[]): Promise<(Error | undefined)[]> {
    const adding = (await open()).add(reports, limits, Math.floor(clock.now()), keep === 'latest');
    // Wake the service worker first, since a page that is closing may be gone before the commit ends.
    sync?.wakeWorker();
    void sync?.request(true);
    // The sender is woken before the commit ends, so that its round can share the commit.
    expect(reports.length);
    const refusals = await adding;
    subscriptions.changed();
    await sync?.request(true);
    return refusals;
  }

  async function commitAtOnce(_transaction: unknown, report: NewReport): Promise<void> {
    const [refusal] = await commit([report]);
    if (refusal) throw refusal;
  }

  function commitWithin(transaction: unknown, report: NewReport): Promise<void> {
    // Opening registers the queue for the command line. It is not awaited, as the transaction may end meanwhile.
    open().catch(() => {});
    const onCommit = worker ? () => expect(1) : undefined;
    const now = Math.floor(clock.now());
    return store.addWithin!(transaction, {
      queue: name,
      report,
      limits,
      keepLatest: keep === 'latest',
      now,
      simulatedTime,
      warn,
      onCommit,
    });
  }

  return presentReporter(settings, {
    admin,
    stalls,
    subscriptions,
    storeWatcher,
    sends: worker,
    intake: new Intake(settings, commit, store.ignoresTransactions ? commitAtOnce : store.addWithin && commitWithin),
    wake,
    flush,
    async stop(timeout) {
      leaveQueue?.();
      neglect.leave();
      sync?.close();
      const closing = [...workers].map((one) => one.close(timeout));
      workers.clear();
      await Promise.all(closing);
    },
    async release() {
      released.abort();
      const outbox = await opening?.catch(() => undefined);
      opening = undefined;
      await outbox?.close();
    },
  });
}

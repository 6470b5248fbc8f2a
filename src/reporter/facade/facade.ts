import { duration } from '../../backoff/duration.ts';
import { shape } from '../../config/readers.ts';
import { logLine } from '../../engine/observers/log-line.ts';
import { isOffline } from '../../http/platform/offline.ts';
import { healthOf, statsOf, supersededText, type Admin } from '../api/admin.ts';
import { readFilter, readKeys, readKeysOrFilter, readPendingFilter, readSelection } from '../api/filter.ts';
import type { StallWatcher } from '../delivery/stall-watcher.ts';
import type { StoreWatcher } from '../delivery/store-watcher.ts';
import { ownerOf } from '../delivery/verdict.ts';
import type { QueueStatus } from '../queue/queue-state.ts';
import { readLevels } from './levels.ts';
import type { Intake } from './intake.ts';
import type { Subscriptions } from './subscriptions.ts';
import { OutboxError } from '../queue/outbox-error.ts';
import type { Settings } from '../api/settings.ts';
import { warnIfShort } from '../support/hmac.ts';
import { within } from '../support/waiting.ts';
import type { DeadLetter, PendingReport, Reporter, ReporterHealth, ReporterStats } from '../api/types.ts';

/** The parts that differ between a reporter on a store and one on BullMQ. */
export interface ReporterParts {
  admin: Admin;
  intake: Intake;
  storeWatcher: StoreWatcher;
  stalls: StallWatcher;
  subscriptions: Subscriptions;
  /** Whether this process is one that sends reports. */
  sends: boolean;
  /** Called after an operator changes the queue. Resolves once this process's sender has seen that. Never rejects. */
  wake(): Promise<unknown>;
  flush(timeout: number | undefined): Promise<void>;
  /** Makes the tries that are due and stops sending, within `timeout`. */
  stop(timeout: number): Promise<void>;
  /** Closes the store, and aborts the operations that are still waiting for it. */
  release(): Promise<void>;
}

const OFFLINE = { error: 'offline', isTold: false };

const readTimeout = (options: unknown = {}): number | undefined => shape({ timeout: duration })(options, '').timeout;

/** Time past `close`'s timeout: `GRACE` to store results, then `LAST_STEP` each to count and to release the store. */
const GRACE = 400;
const LAST_STEP = 300;
/** The least time that `close` allows, even with a timeout of 0, since a store that was just opened needs it. */
const LEAST_CLOSE_TIMEOUT = 1400;

// Safari has no `Symbol.asyncDispose` yet, and compilers fall back on this symbol.
const ASYNC_DISPOSE = (Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose')) as typeof Symbol.asyncDispose;

/** Builds the public `Reporter` object, which checks arguments and refuses calls after `close`. */
export function presentReporter<T>(settings: Settings, parts: ReporterParts): Reporter<T> {
  const { admin, intake, stalls, subscriptions } = parts;
  if (settings.sign) warnIfShort(settings.sign, (line) => logLine(settings.logger, line, 'warn'));
  const stopMetrics = settings.telemetry?.watchQueue(settings.name, () =>
    readLevels(admin, parts.storeWatcher, health),
  );
  let closing: Promise<ReporterStats> | undefined;
  const closed = (): OutboxError => new OutboxError('closed', 'The reporter is closed');

  async function whileOpen<R>(action: () => R | Promise<R>): Promise<R> {
    if (closing) throw closed();
    await intake.settled();
    return action();
  }
  const steer = <R>(action: () => Promise<R>): Promise<R> =>
    whileOpen(action).finally(parts.wake).finally(subscriptions.changed);
  const setPaused = async (paused: boolean): Promise<void> =>
    void (await steer(() => admin.changeState({ paused, now: admin.now() })));
  const stats = (): Promise<ReporterStats> =>
    closing ?? intake.settled().then(() => closing ?? admin.status().then(statsOf));

  async function stopWithin(timeout: number): Promise<void> {
    const deadline = performance.now() + timeout;
    const left = (): number => Math.max(deadline - performance.now(), 0);
    await within<unknown>(Math.max(timeout, LEAST_CLOSE_TIMEOUT - GRACE), intake.settled(), () => {});
    await parts.stop(timeout && left()).finally(() => stalls.close(left()));
  }

  async function shutDown(timeout = 10_000): Promise<ReporterStats> {
    const { logger, name } = settings;
    const stopTimeout = Math.max(timeout + GRACE, LEAST_CLOSE_TIMEOUT);
    const giveUpAt = performance.now() + stopTimeout;
    const silent = (): never => {
      throw new OutboxError('unavailable', 'The store did not answer before the timeout of close');
    };
    stopMetrics?.();
    subscriptions.close();
    try {
      await within(stopTimeout, stopWithin(timeout), () => {});
      const last = statsOf(await within(Math.max(giveUpAt - performance.now(), 0) + LAST_STEP, admin.status(), silent));
      const left = `the queue "${name}" is closed with ${last.pending} pending, which its next reporter sends`;
      if (parts.sends && last.pending) logLine(logger, left, 'warn');
      return last;
    } finally {
      void stalls.close(0);
      await within(Math.max(giveUpAt - performance.now(), 0) + LAST_STEP, parts.release(), () => {});
    }
  }

  async function skip(keys: unknown): Promise<number> {
    const count = await admin.skip(readKeys(keys));
    if (count) logLine(settings.logger, `${count} skipped in the queue "${settings.name}", and kept as dead letters`);
    return count;
  }

  async function redrive(which: unknown, options: unknown): Promise<number> {
    const result = await admin.redrive(readSelection(which, options, admin.now()));
    if (result.superseded)
      logLine(settings.logger, `in the queue "${settings.name}", ${supersededText(result)}`, 'warn');
    return result.count;
  }

  async function health(reading?: Promise<QueueStatus>): Promise<ReporterHealth> {
    const stored = await healthOf(admin, settings.stalled.after, reading);
    const { trouble = stored.pending && isOffline() ? OFFLINE : undefined } = parts.storeWatcher;
    if (!trouble || stored.state === 'paused') return stored;
    return {
      ...stored,
      state: trouble.isTold || stored.state === 'stalled' ? 'stalled' : 'retrying',
      cause: trouble.error,
    };
  }

  const reporter: Reporter<T> = {
    // As a callback of `map` or `forEach`, `report` also gets an index and an array, which are not options.
    report: (instance: T, ...rest: unknown[]) =>
      closing
        ? Promise.reject(closed())
        : intake.add(instance, rest.length === 1 && typeof rest[0] !== 'number' ? rest[0] : undefined),
    flush: (options) => whileOpen(() => parts.flush(readTimeout(options))).then(stats),
    stats,
    health: () => whileOpen(health),
    subscribe: (listener) => subscriptions.add(listener, reporter.health),
    async *pending(filter) {
      yield* (await whileOpen(() => admin.pending(readPendingFilter(filter)))) as AsyncIterable<PendingReport<T>>;
    },
    async *deadLetters(filter) {
      for await (const letter of await whileOpen(() => admin.deadLetters(readFilter(filter, admin.now())))) {
        if (letter.reason === 'skipped') letter.owner ??= ownerOf(settings, () => letter.instance);
        yield letter as DeadLetter<T>;
      }
    },
    redrive: (which?: unknown, options?: unknown) => steer(() => redrive(which, options)),
    discard: (which) =>
      whileOpen(() => admin.discard(readKeysOrFilter(which, admin.now()))).finally(subscriptions.changed),
    cancel: (keys) => steer(() => admin.cancel(readKeys(keys))),
    skip: (keys) => steer(() => skip(keys)),
    pause: () => setPaused(true),
    resume: () => setPaused(false),
    close: async (options) => (closing ??= shutDown(readTimeout(options))),
    [ASYNC_DISPOSE]: async () => void (await reporter.close()),
  } as Omit<Reporter<T>, typeof Symbol.asyncDispose> as Reporter<T>;
  return reporter;
}

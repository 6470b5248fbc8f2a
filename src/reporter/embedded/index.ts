import { duration, formatDuration } from '../../backoff/duration.ts';
import { refuse } from '../../config/config-error.ts';
import { countFrom, matching, orFalse, shape, text } from '../../config/readers.ts';
import { logLine } from '../../engine/observers/failure-log.ts';
import { administer } from './admin.ts';
import { ReportDispatcher } from './report-dispatcher.ts';
import { presentReporter } from '../facade.ts';
import { AlertDispatcher } from './alert-dispatcher.ts';
import { Intake } from '../intake.ts';
import { OutboxError } from '../outbox-error.ts';
import { DELIVERY_FIELDS, LIMIT_FIELDS, resolveSettings, type Settings } from '../settings.ts';
import type { Outbox, Store } from '../stores/store.ts';
import type { Reporter, ReporterOptions } from '../types.ts';
import { within } from '../waiting.ts';

const LONG_OVERDUE = 3_600_000;

const readOptions = shape({
  ...DELIVERY_FIELDS,
  path: text,
  store: matching<Store>((value) => typeof Object(value).open === 'function', 'a store, such as memoryStore()'),
  batch: orFalse(shape({ size: countFrom(1), wait: duration })),
  limits: shape({ ...LIMIT_FIELDS, bytes: countFrom(1) }),
});

/** A changed URL leaves its old queue behind, and nothing else would say so. */
async function warnOfNeglect(outbox: Outbox, { name, clock, logger }: Settings): Promise<void> {
  for (const queue of await outbox.neighbours()) {
    const overdue = clock.now() - (queue.readyAt ?? Infinity);
    if (queue.name === name || overdue < LONG_OVERDUE) continue;
    const problem = `the queue "${queue.name}" has ${queue.pending} pending, overdue by ${formatDuration(overdue)}`;
    logLine(logger, `${problem}. A reporter with that name sends them.`, 'warn');
  }
}

/** A reporter over a store of its own. The entry point for each runtime brings the default store. */
export function createEmbeddedReporter<T>(
  options: ReporterOptions<T>,
  defaultStore: (path?: string) => Store,
): Reporter<T> {
  const { path, store: given, batch, ...rest } = readOptions(options, '');
  if (path && given) refuse('path', path, 'path or store, not both');
  const settings = { ...resolveSettings(rest), batch: batch ? { size: 100, wait: 100, ...batch } : undefined };
  const { clock, limits, name } = settings;
  const store = given ?? defaultStore(path);

  let opening: Promise<Outbox> | undefined;
  let released = false;
  async function connect(): Promise<Outbox> {
    if (released) throw new OutboxError('closed', 'The reporter is closed');
    const outbox = await store.open(name);
    await warnOfNeglect(outbox, settings).catch(() => {});
    return outbox;
  }
  /** A store that failed to open is tried again next time: its disk may have room by then. */
  const open = (): Promise<Outbox> =>
    (opening ??= connect().catch((error: unknown) => {
      opening = undefined;
      throw error;
    }));

  const alerts = settings.alert ? new AlertDispatcher(settings, open) : undefined;
  const dispatcher = new ReportDispatcher(settings, open, () => alerts?.wake());
  const admin = administer(open, clock);

  async function flush(): Promise<void> {
    const { last } = await (await open()).summary();
    await dispatcher.flush(last);
    await alerts?.flush();
  }

  return presentReporter({
    ...admin,
    intake: new Intake(settings, async (reports) => {
      dispatcher.expect(reports.length);
      const refusals = await (await open()).add(reports, limits, Math.floor(clock.now()));
      dispatcher.wake();
      return refusals;
    }),
    redrive: (keys) => admin.redrive(keys).finally(() => dispatcher.wake()),
    flush: (timeout) => within(timeout, flush(), () => {}),
    async stop(timeout) {
      const deadline = performance.now() + timeout;
      await dispatcher.close(timeout).finally(() => alerts?.close(Math.max(deadline - performance.now(), 0)));
    },
    async release() {
      released = true;
      const outbox = await opening?.catch(() => undefined);
      opening = undefined;
      outbox?.close();
    },
  });
}

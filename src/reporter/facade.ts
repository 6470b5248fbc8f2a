import type { Admin } from './admin.ts';
import type { Intake } from './intake.ts';
import { OutboxError } from './outbox-error.ts';
import { readKeys, readTimeout } from './settings.ts';
import type { DeadLetter, Reporter, ReporterStats } from './types.ts';

/** The parts that differ between the embedded and the BullMQ reporter. */
export interface ReporterParts extends Admin {
  intake: Intake;
  flush(timeout: number | undefined): Promise<void>;
  /** Stops sending, waiting up to `timeout` for what is under way. */
  stop(timeout: number): Promise<void>;
  /** Lets go of the store. */
  release(): Promise<void>;
}

/** The public face of a reporter: it checks arguments, and refuses calls after `close`. */
export function presentReporter<T>(parts: ReporterParts): Reporter<T> {
  const { intake } = parts;
  let closing: Promise<ReporterStats> | undefined;
  const closed = (): OutboxError => new OutboxError('closed', 'The reporter is closed');
  async function whileOpen<R>(action: () => R | Promise<R>): Promise<R> {
    if (closing) throw closed();
    await intake.settled();
    return action();
  }
  const stats = (): Promise<ReporterStats> => closing ?? intake.settled().then(() => closing ?? parts.stats());

  async function shutDown(timeout = 10_000): Promise<ReporterStats> {
    try {
      await intake.settled();
      await parts.stop(timeout);
      return await parts.stats();
    } finally {
      await parts.release();
    }
  }

  const reporter: Reporter<T> = {
    report: (instance) => (closing ? Promise.reject(closed()) : intake.add(instance)),
    flush: (options) => whileOpen(() => parts.flush(readTimeout(options))).then(stats),
    stats,
    async *deadLetters() {
      yield* (await whileOpen(parts.deadLetters)) as AsyncIterable<DeadLetter<T>>;
    },
    redrive: (keys) => whileOpen(() => parts.redrive(keys === undefined ? keys : readKeys(keys))),
    discard: (keys) => whileOpen(() => parts.discard(readKeys(keys))),
    close: async (options) => (closing ??= shutDown(readTimeout(options))),
    // Safari has no such symbol yet, and compilers fall back on this one.
    [(Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose')) as typeof Symbol.asyncDispose]: async () =>
      void (await reporter.close()),
  } as Reporter<T>;
  return reporter;
}

import { duration } from '../../backoff/duration.ts';
import { readBackoff } from '../../backoff/read-backoff.ts';
import type { BackoffSpec } from '../../backoff/types.ts';
import { ConfigError, refuse } from '../../config/config-error.ts';
import { shape } from '../../config/readers.ts';
import { VetoError } from '../../engine/errors/errors.ts';
import { notify } from '../../engine/observers/listeners.ts';
import { uniqueKey } from '../../http/request/unique-key.ts';
import { OutboxError } from '../queue/outbox-error.ts';
import type { NewReport } from '../queue/records.ts';
import { byteLength, serialise } from '../api/serialise.ts';
import type { Settings } from '../api/settings.ts';
import { Stamps } from '../queue/stamps.ts';
import { detached } from '../support/waiting.ts';

/** Stores reports in one commit, and gives the error of each that was refused. */
type Commit = (reports: NewReport[]) => Promise<(Error | undefined)[]>;

/** Stores a report in a transaction of the application's. */
type CommitWithin = (transaction: unknown, report: NewReport) => Promise<void>;

/** The most bytes per commit, so that a nearly full disk or Redis still stores the part of a burst that fits. */
const COMMIT_BYTES = 2 ** 20;

function storableBackoff(value: unknown, path: string): BackoffSpec {
  const spec: { type: string } | undefined = readBackoff(value, path).toJSON?.();
  if (!spec || spec.type === 'custom') refuse(path, value, 'a schedule that can be stored, which a function cannot');
  return readBackoff(spec, path).toJSON();
}

const readOptions = shape({ backoff: storableBackoff, delay: duration, transaction: (value) => ({ value }) });

interface Waiting {
  report: NewReport;
  resolve(stored: { key: string }): void;
  reject(error: unknown): void;
}

/** How many reports from the front of `waiting` fit in one commit. At least one does. */
function countWithin(waiting: Waiting[]): number {
  let bytes = 0;
  const firstOver = waiting.findIndex(({ report }) => (bytes += report.bytes) > COMMIT_BYTES);
  return firstOver < 0 ? waiting.length : Math.max(firstOver, 1);
}

/** Checks reports, and commits those of one tick together. */
export class Intake {
  #settings: Settings;
  #commit: Commit;
  #commitWithin?: CommitWithin;
  #stamps = new Stamps();
  #waiting: Waiting[] = [];
  #latest: Promise<unknown> = Promise.resolve();

  constructor(settings: Settings, commit: Commit, commitWithin?: CommitWithin) {
    this.#commitWithin = commitWithin;
    this.#settings = settings;
    this.#commit = commit;
  }

  #prepare(instance: unknown, { backoff, delay }: ReturnType<typeof readOptions>): NewReport {
    const { limits, listeners, clock, telemetry } = this.#settings;
    const { id, body } = serialise(instance);
    const bytes = byteLength(body);
    if (bytes > limits.reportBytes) {
      throw new OutboxError('limit', `The report has ${bytes} bytes, and limits.reportBytes is ${limits.reportBytes}`);
    }
    const key = uniqueKey();
    if (notify(listeners, 'onStart', () => ({ key, instance, attempt: 0, elapsed: 0 }))) {
      throw new VetoError('A listener vetoed the report');
    }
    const now = Math.floor(clock.now());
    const report: NewReport = { key, id, body, bytes, reportedAt: this.#stamps.next(id, now) };
    const trace = telemetry?.currentTrace();
    if (backoff || trace || delay) report.extras = { backoff, trace, delay };
    if (delay) report.notBefore = Math.min(Math.ceil(now + delay), Number.MAX_SAFE_INTEGER);
    return report;
  }

  async #addWithin(
    transaction: unknown,
    instance: unknown,
    options: ReturnType<typeof readOptions>,
  ): Promise<{ key: string }> {
    if (!this.#commitWithin)
      throw new ConfigError(
        'transaction',
        "this store cannot join one, expected store: postgresStore(), or in a test memoryStore({ transactions: 'ignore' })",
      );
    const report = this.#prepare(instance, options);
    await this.#commitWithin(transaction, report);
    return { key: report.key };
  }

  add(instance: unknown, given?: unknown): Promise<{ key: string }> {
    return new Promise((resolve, reject) => {
      const options = given === undefined ? {} : readOptions(given, '');
      if (options.transaction) return resolve(this.#addWithin(options.transaction.value, instance, options));
      this.#waiting.push({ report: this.#prepare(instance, options), resolve, reject });
      if (this.#waiting.length > 1) return;
      const earlier = this.#latest;
      // Wait a microtask to batch this tick's reports. Commits reach the store in order, and do not await each other.
      this.#latest = detached(() => Promise.resolve().then(() => Promise.all([earlier, this.#storeWaiting()]))).then(
        () => {},
      );
    });
  }

  async #storeWaiting(): Promise<void> {
    const waiting = this.#waiting.splice(0);
    const commits = [];
    while (waiting.length) commits.push(this.#store(waiting.splice(0, countWithin(waiting))));
    await Promise.all(commits);
  }

  async #store(part: Waiting[]): Promise<void> {
    try {
      const refusals = await this.#commit(part.map(({ report }) => report));
      part.forEach(({ report, resolve, reject }, index) =>
        refusals[index] ? reject(refusals[index]) : resolve({ key: report.key }),
      );
    } catch (error) {
      for (const { reject } of part) reject(error);
    }
  }

  /** Resolves once every report made so far is stored or refused. */
  settled(): Promise<unknown> {
    return this.#latest;
  }
}

import { isObject } from '../config/readers.ts';
import { BoundedMap } from '../engine/bounded-map.ts';
import { VetoError } from '../engine/errors.ts';
import { notify } from '../engine/observers/listeners.ts';
import { uniqueKey } from '../http/unique-key.ts';
import { OutboxError } from './outbox-error.ts';
import type { Settings } from './settings.ts';
import type { NewReport } from './records.ts';
import { nextTurn } from './waiting.ts';

/** Stores reports in one commit, and gives the error of each that was refused. */
type Commit = (reports: NewReport[]) => Promise<(Error | undefined)[]>;

const byteLength = (text: string): number =>
  globalThis.Buffer?.byteLength(text) ?? new TextEncoder().encode(text).length;

function serialise(instance: unknown): { id: string; body: string } {
  const id = isObject(instance) ? instance.id : undefined;
  if (!(typeof id === 'string' ? id : Number.isFinite(id))) {
    throw new OutboxError('invalid', 'A report must be an object with an id that is text or a number');
  }
  try {
    const body = JSON.stringify(instance);
    if (body?.[0] !== '{') throw new TypeError('its toJSON gives no object');
    return { id: JSON.stringify(id), body };
  } catch (cause) {
    throw new OutboxError('invalid', `The report cannot be written as JSON: ${Object(cause).message}`, { cause });
  }
}

/** Checks reports, and commits those of one turn together. */
export class Intake {
  #settings: Settings;
  #commit: Commit;
  #waiting: { report: NewReport; resolve(stored: { key: string }): void; reject(error: unknown): void }[] = [];
  #committed: Promise<unknown> = Promise.resolve();
  #stamps = new BoundedMap<string, number>(4096);
  #newestStamp = 0;

  constructor(settings: Settings, commit: Commit) {
    this.#settings = settings;
    this.#commit = commit;
  }

  /** Reports of one id get distinct times, even within a millisecond, so that a backend can tell which is newest. */
  #stamp(id: string): number {
    const now = Math.floor(this.#settings.clock.now());
    if (now > this.#newestStamp) this.#stamps.clear();
    const stamp = this.#stamps.put(id, Math.max(now, (this.#stamps.get(id) ?? -Infinity) + 1));
    this.#newestStamp = Math.max(this.#newestStamp, stamp);
    return stamp;
  }

  #prepare(instance: unknown): NewReport {
    const { limits, listeners } = this.#settings;
    const { id, body } = serialise(instance);
    const bytes = byteLength(body);
    if (bytes > limits.reportBytes) {
      throw new OutboxError('limit', `The report has ${bytes} bytes, and limits.reportBytes is ${limits.reportBytes}`);
    }
    const key = uniqueKey();
    if (notify(listeners, 'onStart', () => ({ key, instance, attempt: 0, elapsed: 0 }))) {
      throw new VetoError('A listener vetoed the report');
    }
    return { key, id, body, bytes, reportedAt: this.#stamp(id) };
  }

  add(instance: unknown): Promise<{ key: string }> {
    return new Promise((resolve, reject) => {
      const report = this.#prepare(instance);
      this.#waiting.push({ report, resolve, reject });
      const commitPlanned = this.#waiting.length > 1;
      if (commitPlanned) return;
      const earlier = this.#committed;
      this.#committed = nextTurn()
        .then(() => this.#store())
        .then(() => earlier);
    });
  }

  async #store(): Promise<void> {
    const waiting = this.#waiting.splice(0);
    try {
      const refusals = await this.#commit(waiting.map(({ report }) => report));
      waiting.forEach(({ report, resolve, reject }, index) =>
        refusals[index] ? reject(refusals[index]) : resolve({ key: report.key }),
      );
    } catch (error) {
      for (const { reject } of waiting) reject(error);
    }
  }

  /** Resolves once every report made so far is stored or refused. */
  settled(): Promise<unknown> {
    return this.#committed;
  }
}

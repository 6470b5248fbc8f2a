import type { Report } from '../queue/records.ts';
import type { Result } from './result.ts';

/** Single reports that may fail before a batch on its last try is taken to have met a backend that is down. */
const LAST_TRY_SCOUTS = 4;

/** What is known about a batch before it is sent. */
export interface BatchHistory {
  /** It holds a report that has been in a failed request. */
  failedBefore: boolean;
  /** The backend has taken other reports since then. */
  backendIsUp: boolean;
  /** A failure would kill one of its reports. */
  isLastTry: boolean;
}

const isAboutContent = ({ kind }: Result): boolean => kind === 'rejected' || kind === 'declined';

/**
 * Sends a batch, and halves what the backend does not take until the bad report stands alone. A failure such as a 500
 * is split only once the backend is seen to take something. To see that, one report goes ahead of a batch that has
 * failed before, and in its place if it fails too, so a backend that is down gets no more requests than batches.
 */
export class BatchSend {
  readonly results = new Map<Report, Result>();
  #sendOnce: (part: Report[]) => Promise<Result>;
  #history: BatchHistory;
  #random: () => number;
  #stuckIds = new Set<string>();
  #failuresInARow = 0;
  #patience = 0;
  /** Once set, it is the result of all that is left. */
  #outage?: Result;

  constructor(sendOnce: (part: Report[]) => Promise<Result>, history: BatchHistory, random: () => number) {
    this.#sendOnce = sendOnce;
    this.#history = history;
    this.#random = random;
  }

  async send(reports: Report[]): Promise<void> {
    const { failedBefore, backendIsUp, isLastTry } = this.#history;
    if (reports.length === 1) return this.#record(reports, await this.#sendOnce(reports));
    // Halving down to one bad report fails once at each level, and a second one beside it must not end the search.
    const patience = isLastTry ? Infinity : 2 * Math.ceil(Math.log2(reports.length)) + 2;
    if (failedBefore || isLastTry) {
      this.#patience = patience;
      if (!backendIsUp) await this.#scout(reports);
    }
    await this.#sendPart(reports);
  }

  #stillToSend(reports: Report[]): Report[] {
    return reports.filter((report) => !this.results.has(report) && !this.#stuckIds.has(report.id));
  }

  async #scout(reports: Report[]): Promise<void> {
    const { failedBefore, isLastTry } = this.#history;
    let result: Result | undefined;
    // A batch that is new is likely to go through whole.
    if (!failedBefore) result = await this.#sendOnce(reports);
    if (result && result.kind !== 'failed') return this.#settle(reports, result);
    for (let scouts = isLastTry ? LAST_TRY_SCOUTS : 1; scouts > 0; scouts--) {
      const left = this.#stillToSend(reports);
      const { id } = left[Math.floor(this.#random() * left.length)] ?? {};
      const scout = left.find((report) => report.id === id);
      if (!scout) return;
      result = await this.#sendOnce([scout]);
      this.#record([scout], result);
      if (result.kind === 'delivered' || isAboutContent(result)) return;
      if (result.kind !== 'failed') break;
    }
    this.#outage = result;
  }

  async #sendPart(part: Report[]): Promise<void> {
    const reports = this.#stillToSend(part);
    if (!reports.length) return;
    if (this.#outage) return this.#record(reports, this.#outage);
    await this.#settle(reports, await this.#sendOnce(reports));
  }

  async #settle(reports: Report[], result: Result): Promise<void> {
    this.#failuresInARow = result.kind === 'failed' ? this.#failuresInARow + 1 : 0;
    const worthSplitting =
      isAboutContent(result) || (result.kind === 'failed' && this.#failuresInARow <= this.#patience);
    if (worthSplitting && reports.length > 1) {
      const half = reports.length >> 1;
      await this.#sendPart(reports.slice(0, half));
      return this.#sendPart(reports.slice(half));
    }
    if (!worthSplitting && result.kind !== 'delivered') this.#outage = result;
    this.#record(reports, result);
  }

  #record(reports: Report[], result: Result): void {
    for (const report of reports) {
      // Only the first report of an id spends a try. Those behind it wait their turn.
      if (!this.#stuckIds.has(report.id)) this.results.set(report, result);
      if (result.kind !== 'delivered' && result.kind !== 'rejected') this.#stuckIds.add(report.id);
    }
  }
}

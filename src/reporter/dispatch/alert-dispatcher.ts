import { alertDelay, ALERTS_AT_ONCE, createAlerter, hurryAlerts } from '../delivery/alerter.ts';
import { Leases } from './leases.ts';
import { RoundRunner } from './round-runner.ts';
import type { Settings } from '../api/settings.ts';
import type { AlertSettlement, Outbox, OwedAlert } from '../stores/store.ts';
import { failureOf } from '../delivery/announcer.ts';
import type { ReportFailure } from '../api/types.ts';
import { within } from '../support/waiting.ts';

const PAGE = 1000;

/** Sends the alerts that are stored with dead letters, until each has gone out. */
export class AlertDispatcher {
  #settings: Settings;
  #open: () => Promise<Outbox>;
  #leases: Leases<AlertSettlement>;
  #alert: (failure: ReportFailure) => Promise<boolean>;
  #rounds: RoundRunner;
  /** The key of each alert under way, by seq. */
  #sending = new Map<number, string>();
  /** Whether the next round retries unsent alerts ahead of their schedule, as it does at the start and on a flush. */
  #hasten = true;
  #more = false;
  #closed = false;

  constructor(settings: Settings, open: () => Promise<Outbox>) {
    this.#settings = settings;
    this.#open = open;
    this.#leases = new Leases(settings.lease, () => [...this.#sending.keys()]);
    this.#alert = createAlerter(settings, settings.alert as (failure: ReportFailure) => unknown);
    this.#rounds = new RoundRunner(
      settings,
      () => this.#round(),
      () => !this.#sending.size,
    );
    this.#rounds.wake();
  }

  wake(): void {
    this.#rounds.wake();
  }

  async #round(): Promise<number> {
    const { clock } = this.#settings;
    const outbox = await this.#open();
    const now = Math.floor(clock.now());
    const limit = this.#closed ? 0 : Math.min(PAGE, ALERTS_AT_ONCE - this.#sending.size);
    const hasten = this.#hasten;
    this.#hasten = false;
    const { claimed, readyAt } = await this.#leases.makeRoundTrip(now, limit, (trip) =>
      outbox.exchangeAlerts({ ...trip, hasten }),
    );
    for (const owed of claimed) void this.#send(owed);
    this.#more = !this.#closed && (readyAt ?? Infinity) <= now;
    return limit ? (readyAt ?? Infinity) - clock.now() : Infinity;
  }

  async #send(owed: OwedAlert): Promise<void> {
    const { seq, key, death, tries } = owed;
    this.#sending.set(seq, key);
    const sent = await this.#alert(failureOf(this.#settings, owed, death));
    if (!this.#sending.delete(seq)) return;
    this.#leases.finished.push({
      seq,
      key,
      retryAt: sent ? undefined : Math.ceil(this.#settings.clock.now() + alertDelay(tries + 1)),
    });
    this.#rounds.wake();
  }

  #idle(): Promise<void> {
    return this.#rounds.until(() => {
      if (this.#sending.size) hurryAlerts(this.#settings);
      return !this.#sending.size && !this.#leases.finished.length && !this.#more;
    });
  }

  flush(): Promise<void> {
    this.#hasten = true;
    return this.#idle();
  }

  /** Alerts that are not sent within `timeout` stay stored for the next process. */
  async close(timeout: number): Promise<void> {
    try {
      await within(timeout, this.#idle(), () => {});
      this.#closed = true;
      await this.#rounds.until(() => true);
      for (const [seq, key] of this.#sending) this.#leases.finished.push({ seq, key, retryAt: 0 });
      this.#sending.clear();
      await this.#idle();
    } finally {
      await this.#rounds.stop();
    }
  }
}

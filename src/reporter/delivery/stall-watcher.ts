import { formatDuration } from '../../backoff/duration.ts';
import { logLine } from '../../engine/observers/failure-log.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import { after } from '../../policy/clock.ts';
import { statsOf, type Admin } from '../queue/admin.ts';
import { causeText } from '../queue/cause-text.ts';
import { timeUntilStall, type Notice, type QueueStatus } from '../queue/queue-state.ts';
import type { Settings } from '../api/settings.ts';
import type { StallNotice } from '../api/types.ts';
import { detached, within } from '../support/waiting.ts';
import { ALERT_PATIENCE, alertDelay, createAlerter } from './alerter.ts';

const LOOK_EVERY = 5000;

/** Says once that a queue has stalled, and once that it delivers again. The store decides which process does. */
export class StallWatcher {
  #settings: Settings;
  #admin: Admin;
  #alert?: (notice: StallNotice) => Promise<boolean>;
  #failedAlerts = 0;
  #looking?: Promise<void>;
  #cancelTimer?: () => void;
  #closed = false;

  constructor(settings: Settings, admin: Admin) {
    const { alert } = settings.stalled;
    this.#settings = settings;
    this.#admin = admin;
    this.#alert = alert ? createAlerter(settings, alert) : undefined;
    this.#lookSoon();
  }

  #lookSoon(wait = Infinity): void {
    const { clock, stalled } = this.#settings;
    const look = (): void =>
      void (this.#looking = this.#look()
        .catch(() => Infinity)
        .then((next) => this.#lookSoon(next)));
    if (this.#closed) return;
    this.#cancelTimer = detached(() =>
      after(clock, Math.min(wait, LOOK_EVERY, Math.max(stalled.after / 4, 10)), look, true),
    );
  }

  /** Resolves with the time until the queue would stall. */
  async #look(): Promise<number> {
    const status = await this.#admin.status();
    const now = this.#admin.now();
    const { notice: stored } = status.state;
    const fresh = this.#nextNotice(status, now);
    if (fresh && !(await this.#admin.changeState({ notice: fresh, expected: stored }))) return Infinity;
    if (fresh) this.#log(fresh, status);
    const notice = fresh ?? stored;
    if (notice?.alertAt !== undefined && notice.alertAt <= now) await this.#send(notice, status);
    const wait = timeUntilStall(status, now);
    return wait > 0 ? wait : Infinity;
  }

  #nextNotice(status: QueueStatus, now: number): Notice | undefined {
    const { notice, failingSince, lastFailure, lastDeliveredAt = 0 } = status.state;
    if (notice?.state === 'stalled') {
      return lastDeliveredAt > notice.since ? { ...notice, state: 'ok', at: now, alertAt: 0 } : undefined;
    }
    if (timeUntilStall(status, now) > 0) return undefined;
    return { ...lastFailure, state: 'stalled', at: now, since: failingSince!, alertAt: 0 };
  }

  #log(notice: Notice, { pending }: QueueStatus): void {
    const lasted = formatDuration(Math.round((notice.at - notice.since) / 1000) * 1000);
    const news =
      notice.state === 'ok'
        ? `delivers again after ${lasted}, with ${pending} pending`
        : `has delivered nothing for ${lasted}, with ${pending} pending: ${causeText(notice)}`;
    logLine(this.#settings.logger, `the queue "${this.#settings.name}" ${news}`, 'warn');
  }

  async #send(notice: Notice, status: QueueStatus): Promise<void> {
    const { name, url, owner, storeFlags } = this.#settings;
    const held = { ...notice, alertAt: this.#admin.now() + ALERT_PATIENCE };
    if (!this.#alert || !(await this.#admin.changeState({ notice: held, expected: notice }))) return;
    const sent = await this.#alert({
      state: notice.state,
      queue: name,
      url: redactUrl(url),
      ...statsOf(status),
      since: notice.since,
      status: notice.status,
      error: notice.error,
      owner: typeof owner === 'string' ? owner : undefined,
      storeFlags,
    });
    this.#failedAlerts = sent ? 0 : this.#failedAlerts + 1;
    const alertAt = sent ? undefined : this.#admin.now() + alertDelay(this.#failedAlerts);
    await this.#admin.changeState({ notice: { ...notice, alertAt }, expected: held });
  }

  /** Has a last look, which is the only one that a short script gets. */
  async close(timeout: number): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#cancelTimer?.();
    if (!timeout) return;
    const last = Promise.resolve(this.#looking).then(() => this.#look());
    await within<unknown>(timeout, last, () => {}).catch(() => {});
  }
}

import { after } from '../../policy/clock.ts';
import { statsOf, type Admin } from '../api/admin.ts';
import type { Notice, QueueStatus } from '../queue/queue-state.ts';
import { standstillOf, type Standstill } from '../queue/stall.ts';
import type { Settings } from '../api/settings.ts';
import type { Instance, StallNotice } from '../api/types.ts';
import { detached, within } from '../support/waiting.ts';
import { ALERT_TIMEOUT, alertDelay, createAlerter } from './alerter.ts';
import { logNotice, noticeToAlert } from './notices.ts';
import type { StoreWatcher } from './store-watcher.ts';
import { ownerOf } from './verdict.ts';

const POLL_EVERY = 5000;
/** A sending process gets at least this long to claim due reports before it warns that no worker takes them. */
const OWN_HEAD_START = 10_000;

/**
 * The notice to send now, if any. A stall ends with the delivery of a stuck report, or with any delivery once no failed
 * report is left. The same stall is announced again only if deliveries resumed and stopped, and the backlog grew.
 */
function nextNotice(
  { state, pending, hasFailed, oldestAge }: QueueStatus,
  stall: Standstill | undefined,
  now: number,
): Notice | undefined {
  const { notice, lastDeliveredAt = 0, recoveredAt = 0, throttledUntil = 0 } = state;
  const fresh: Notice | undefined = stall && {
    status: stall.status,
    error: stall.error,
    state: 'stalled',
    at: now,
    since: stall.since,
    pending,
    alertAt: 0,
  };
  if (notice?.state !== 'stalled') return fresh;
  // A stall is new if it began after the notice, not by a `resume`, and the reports of the earlier stall are all gone.
  if (stall && stall.since !== state.resumedAt && Math.min(stall.since, now - oldestAge) > notice.at) return fresh;
  if (lastDeliveredAt <= (pending ? notice.at : notice.since)) return undefined;
  if (!stall)
    return !hasFailed || recoveredAt > notice.since ? { ...notice, state: 'ok', at: now, alertAt: 0 } : undefined;
  const isAnother = stall.kind !== 'throttle' && throttledUntil < stall.since && stall.since > notice.at;
  return isAnother && pending > (notice.pending ?? 0) ? fresh : undefined;
}

/** Announces a stall once, and its end once. A compare-and-set in the store picks the process that does so. */
export class StallWatcher {
  #settings: Settings;
  #admin: Admin;
  #alert?: (notice: StallNotice) => Promise<boolean>;
  /** When this watcher was made, if this process sends reports. */
  #sendsSince?: number;
  #store: StoreWatcher;
  #storeFailedAt = -Infinity;
  #failedAlerts = 0;
  #looking?: Promise<void>;
  #cancelTimer?: () => void;
  #closed = false;
  /** Whether the last check found nothing that could stall, and the store has signalled no change since. */
  #isIdle = false;

  constructor(settings: Settings, admin: Admin, store: StoreWatcher, sends: boolean) {
    const { alert } = settings.stalled;
    this.#settings = settings;
    this.#admin = admin;
    this.#store = store;
    if (sends) this.#sendsSince = settings.steadyNow();
    this.#alert = alert ? createAlerter(settings, alert) : undefined;
    this.#pollSoon();
  }

  noteChange(): void {
    this.#isIdle = false;
  }

  #pollSoon(wait = Infinity): void {
    const { clock, stalled } = this.#settings;
    const look = (): void => {
      if (this.#isIdle && !this.#store.trouble) return this.#pollSoon();
      this.#looking = this.#store
        .watch('looking', this.#look())
        .catch(() => Infinity)
        .then((next) => this.#pollSoon(next));
    };
    if (this.#closed) return;
    this.#cancelTimer = detached(() =>
      after(clock, Math.min(wait, POLL_EVERY, Math.max(stalled.after / 4, 10)), look, true),
    );
  }

  /** Checks for a stall, and resolves with the time until the queue would stall. */
  async #look(): Promise<number> {
    this.#isIdle = !!this.#settings.isWatched;
    const status = await this.#admin.status();
    const now = this.#admin.now();
    const { notice: stored } = status.state;
    this.#isIdle &&= !status.pending && stored?.state !== 'stalled' && stored?.alertAt === undefined;
    const { stalled, steadyNow } = this.#settings;
    this.#store.stats = statsOf(status);
    if (this.#store.trouble) {
      // This write shows whether the store works again, and tells the command line when the queue counts as stalled.
      await this.#admin.changeState({ stallAfter: stalled.after });
      this.#storeFailedAt = steadyNow();
      return Infinity;
    }
    const standstill = standstillOf(status, now, stalled.after);
    let wait = (standstill?.at ?? Infinity) - now;
    if (standstill?.kind === 'no-sender' && this.#sendsSince !== undefined) {
      wait = Math.max(stalled.after, OWN_HEAD_START) - Math.min(now - standstill.since, steadyNow() - this.#sendsSince);
    }
    // Reports that fell due while the store was failing are covered by the notice about that failure.
    if (standstill?.kind === 'no-sender') wait = Math.max(wait, this.#storeFailedAt + OWN_HEAD_START - steadyNow());
    const fresh = nextNotice(status, wait <= 0 ? standstill : undefined, now);
    if (fresh?.state === 'stalled') Object.assign(fresh, await this.#onlyStuckInstance(status, now));
    if (fresh && !(await this.#admin.changeState({ notice: fresh, expected: stored }))) return Infinity;
    if (fresh) logNotice(this.#settings, fresh, status);
    const notice = fresh ?? stored;
    if (notice?.alertAt !== undefined && notice.alertAt <= now) await this.#send(notice, status);
    return wait > 0 ? wait : Infinity;
  }

  /** The id and owner of the reports that have failed or are due, if they all have one id. */
  async #onlyStuckInstance({ state }: QueueStatus, now: number): Promise<Partial<Notice>> {
    const dueBy = Math.max(now, state.throttledUntil ?? 0);
    let stuck: Instance | undefined;
    for await (const { instance, status, error, nextTryAt } of this.#admin.pending()) {
      if (!status && !error && nextTryAt > dueBy) continue;
      if ((stuck ??= instance).id !== instance.id) return {};
    }
    return stuck ? { instanceId: stuck.id, owner: ownerOf(this.#settings, () => stuck) } : {};
  }

  async #send(notice: Notice, status: QueueStatus): Promise<void> {
    const held = { ...notice, alertAt: this.#admin.now() + ALERT_TIMEOUT };
    if (!this.#alert || !(await this.#admin.changeState({ notice: held, expected: notice }))) return;
    const sent = await this.#alert(noticeToAlert(this.#settings, notice, statsOf(status)));
    this.#failedAlerts = sent ? 0 : this.#failedAlerts + 1;
    const alertAt = sent ? undefined : this.#admin.now() + alertDelay(this.#failedAlerts);
    await this.#admin.changeState({ notice: { ...notice, alertAt }, expected: held });
  }

  /** Checks for a stall once more, which is the only check that a short script gets. */
  async close(timeout: number): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#cancelTimer?.();
    this.#store.close();
    if (!timeout) return;
    const last = Promise.resolve(this.#looking).then(() => this.#look());
    await within<unknown>(timeout, last, () => {}).catch(() => {});
  }
}

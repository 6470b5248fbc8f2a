import { logLine } from '../../engine/observers/log-line.ts';
import type { Settings } from '../api/settings.ts';
import { within } from '../support/waiting.ts';

const TAG_START = 'resilient-client:';
const ASK_EVERY = 30_000;
const REGISTER_TIMEOUT = 1000;

/** A queue's Background Sync tag. It also names the channel on which the service worker asks if a page is sending. */
export const syncTag = (name: string): string => TAG_START + name;

export const ROLL_CALL = 'is a page delivering?';

type Registration = ServiceWorkerRegistration & { sync?: { register(tag: string): Promise<void> } };

/** Wakes the service worker: at once by a message, and through Background Sync once the network is available. */
export class SyncRequests {
  #settings: Settings;
  #askedAt = -Infinity;
  #warned = false;
  #registration?: Registration;
  #channel: BroadcastChannel;

  constructor(settings: Settings) {
    this.#settings = settings;
    void navigator.serviceWorker.ready.then((ready) => (this.#registration = ready));
    const channel = (this.#channel = new BroadcastChannel(syncTag(settings.name)));
    channel.onmessage = ({ data }) => data === ROLL_CALL && channel.postMessage('yes');
  }

  close(): void {
    this.#channel.close();
  }

  /** Messages the service worker. A closing tab is often too late to register a sync, but its messages arrive. */
  readonly wakeWorker = (entry?: object): void => {
    (navigator.serviceWorker.controller ?? this.#registration?.active)?.postMessage({
      tag: syncTag(this.#settings.name),
      entry,
    });
  };

  /** Registers a sync. This is repeated while reports are pending, as a browser drops a sync after a few tries. */
  async request(forNewReport = false): Promise<void> {
    const container = navigator.serviceWorker;
    const now = this.#settings.steadyNow();
    if (!forNewReport && now - this.#askedAt < ASK_EVERY) return;
    this.#askedAt = now;
    const asking = this.#register(container);
    // Await the registration only if a service worker is active. Until then it is slow, and the report is safe anyway.
    if (container.controller ?? this.#registration) await within(REGISTER_TIMEOUT, asking, () => {});
  }

  async #register(container: ServiceWorkerContainer): Promise<void> {
    try {
      await ((await container.ready) as Registration).sync?.register(syncTag(this.#settings.name));
    } catch (error) {
      if (!this.#warned)
        logLine(this.#settings.logger, `Background Sync is not available: ${Object(error).message}`, 'warn');
      this.#warned = true;
    }
  }
}

import { logLine } from '../../engine/observers/log-line.ts';
import type { Settings } from '../api/settings.ts';
import { within } from '../support/waiting.ts';

const TAG_START = 'resilient-client:';
const ASK_EVERY = 30_000;
const REGISTER_TIMEOUT = 1000;

/**
 * The tag of a queue's Background Sync. It also names the channel on which the worker asks whether a page is
 * delivering.
 */
export const syncTag = (name: string): string => TAG_START + name;

export const ROLL_CALL = 'is a page delivering?';

type Registration = ServiceWorkerRegistration & { sync?: { register(tag: string): Promise<void> } };

/** Asks the browser to wake the service worker: now, and with Background Sync also once the network is there. */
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

  /** A tab that is closing is often too late to ask for a sync, but its messages arrive. */
  readonly wakeWorker = (entry?: object): void => {
    (navigator.serviceWorker.controller ?? this.#registration?.active)?.postMessage({
      tag: syncTag(this.#settings.name),
      entry,
    });
  };

  /** While reports wait it asks again now and then, since a browser gives up on a request after a few tries. */
  async request(forNewReport = false): Promise<void> {
    const container = navigator.serviceWorker;
    const now = this.#settings.steadyNow();
    if (!forNewReport && now - this.#askedAt < ASK_EVERY) return;
    this.#askedAt = now;
    const asking = this.#register(container);
    // Before the first worker is active this takes long, and the report is safe without it.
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

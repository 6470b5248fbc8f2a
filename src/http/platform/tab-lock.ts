import { pageUrl } from '../request/url.ts';

/** What a tab writes to `localStorage` can reach the others later than the lock does. */
const STORAGE_DELAY = 100;

let holders = 0;
let taken: Promise<(() => void) | void> | undefined;

/**
 * Runs `work` under a Web Lock, which all such work in one tab shares. Servers take none: theirs would make the users of
 * a whole process wait for each other.
 */
export async function whileOtherTabsWait<T>(work: () => Promise<T>): Promise<T> {
  const locks = pageUrl() && globalThis.navigator?.locks;
  if (!locks) return work();
  if (!holders++) {
    // A sandboxed frame may be refused the lock.
    taken = new Promise((resolve) => {
      locks.request('resilient-client', () => new Promise<void>(resolve)).catch(() => resolve());
    });
  }
  const release = await taken;
  try {
    return await work();
  } finally {
    if (!--holders && release) setTimeout(release, STORAGE_DELAY);
  }
}

import type { Sender } from '../request-task.ts';
import { pageUrl } from '../request/url.ts';

/** A browser's cache holds a request back while an equal one is under way, so a hedged call's later ones go past it. */
export const pastCacheLock: Sender = (fetch, { policy, sent, replay }) => {
  if (!policy.hedge || sent === 1 || !pageUrl()) return fetch;
  const mode = replay.target.init.cache ?? replay.target.request?.cache;
  if (mode === 'no-store' || mode === 'only-if-cached') return fetch;
  return (input, init) => fetch(input, { ...init, cache: 'reload' });
};

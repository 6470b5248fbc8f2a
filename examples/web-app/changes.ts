import { createReporter, memoryStore, type Reporter } from 'resilient-client/reporter';
import { apiFetch, isTest } from './api.ts';
import { session } from './session.ts';
import { showUnsaved } from './status.ts';

let current: { user: string; reporter: Reporter } | undefined;

async function followSession() {
  const user = session()?.user;
  if (user === current?.user) return;
  await current?.reporter.pause();
  await current?.reporter.close({ timeout: 0 });
  current = undefined;
  if (!user) return showUnsaved(0);
  const reporter = createReporter({
    url: 'changes',
    name: `changes-${user}`,
    client: apiFetch,
    headers() {
      if (session()?.user !== user) throw new Error('Another tab has signed this user out');
      return {};
    },
    ...(isTest && { store: memoryStore(), backoff: '0s{5}' }),
  });
  current = { user, reporter };
  reporter.subscribe(({ pending }) => showUnsaved(pending));
  if ((await reporter.health()).state === 'paused') await reporter.resume();
}

let ready = followSession().catch(console.error);
addEventListener('storage', () => (ready = ready.then(followSession).catch(console.error)));

export async function saveChange(change: { id: string; text: string }) {
  await ready;
  if (!current) throw new Error('Nobody is signed in');
  await current.reporter.report(change);
}

/** @module-tag slow */
import { expect, it, onTestFinished } from 'vitest';
import { launchWithCache, openPage, servePage } from '../support/browser.js';
import { ownServer, sleep, tempFolder } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';

const WAYS = {
  'on pagehide': ["addEventListener('pagehide', report)", (page) => page.close({ runBeforeUnload: true })],
  'on visibilitychange': [
    "document.addEventListener('visibilitychange', report)",
    (page) => page.close({ runBeforeUnload: true }),
  ],
  'just before navigating': [
    '',
    (page) => page.evaluate("report(); location.href = '/elsewhere/'").then(() => page.waitForURL('**/elsewhere/')),
  ],
};

async function site() {
  const server = await ownServer();
  const url = await servePage(server);
  await servePage(server, undefined, '/elsewhere/');
  const context = await launchWithCache(tempFolder());
  onTestFinished(() => context.close());
  return { server, url, context };
}

const CREATE = `lib.createReporter({ url: '/runs', logger: false, worker: false })`;
const kept = (page) => page.evaluate(`Array.fromAsync(${CREATE}.pending(), ({ instance }) => instance.n)`);

describeWith(chromium, 'a page that goes away', () => {
  it.each(Object.keys(WAYS))('keeps each report that is made %s, once and in order', async (way) => {
    const [listen, leave] = WAYS[way];
    const { url, context } = await site();
    const start = `globalThis.reporter = lib.createReporter({ url: '/runs', logger: false }); reporter.pause()`;
    for (let n = 0; n < 10; n++) {
      const page = await openPage(context, url);
      await page.evaluate(start);
      await page.evaluate(`globalThis.report = () => void reporter.report({ id: 'visit', n: ${n} }); ${listen}; 0`);
      const closed = page.waitForEvent('close');
      await leave(page);
      if (!listen) await page.close();
      await closed;
    }
    const page = await openPage(context, url);
    await expect.poll(() => kept(page)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
  });

  it.each(Object.keys(WAYS))('keeps the report of a reporter that is only created %s', async (way) => {
    const [listen, leave] = WAYS[way];
    const { url, context } = await site();
    for (let n = 0; n < 8; n++) {
      const page = await openPage(context, url);
      await page.evaluate(`globalThis.report = () => void ${CREATE}.report({ id: 'visit', n: ${n} }); ${listen}; 0`);
      await leave(page);
    }
    const page = await openPage(context, url);
    await expect.poll(() => kept(page)).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
    expect(await page.evaluate(() => localStorage.length)).toBe(0);
  });

  it('comes back from the back-forward cache with its reporter, and nothing twice', async () => {
    const { url, context } = await site();
    const page = await openPage(context, url);
    await page.evaluate(`globalThis.reporter = ${CREATE}; reporter.report({ id: 1, n: 1 })`);
    await page.evaluate(`addEventListener('pagehide', () => reporter.report({ id: 1, n: 2 }))`);
    await page.evaluate(
      `addEventListener('pageshow', () => reporter.report({ id: 1, n: 3 })); location.href = '/elsewhere/'`,
    );
    await page.waitForURL('**/elsewhere/');
    await page.evaluate('history.back()');
    const other = await openPage(context, url);
    await expect.poll(() => kept(other)).toEqual([1, 2, 3]);
  });

  it.each([0, 1, 2, 3, 5, 8])('holds up no other page when it is frozen %i ms into its first visit', async (ms) => {
    const { url, context } = await site();
    const page = await openPage(context, url);
    await page.evaluate(`addEventListener('pagehide', ({ persisted }) => (sessionStorage.frozen = persisted));
      location.href = '/elsewhere/';
      ${ms ? `setTimeout(() => ${CREATE}.report({ id: 1, n: 1 }), ${ms})` : `addEventListener('pagehide', () => ${CREATE}.report({ id: 1, n: 1 }))`}; 0`);
    await page.waitForURL('**/elsewhere/');
    expect(await page.evaluate('sessionStorage.frozen')).toBe('true');
    await page.evaluate(`${CREATE}.report({ id: 1, n: 2 })`);
    expect((await kept(await openPage(context, url))).at(-1)).toBe(2);
  });

  it.each([
    [
      'an upgrade',
      `indexedDB.open('resilient-client', 1).onupgradeneeded = ({ target }) => busy(target.result.createObjectStore('x'))`,
    ],
    [
      'a transaction',
      `${CREATE}.stats().then(() => (indexedDB.open('resilient-client').onsuccess = ({ target }) => busy(target.result.transaction('queues', 'readwrite').objectStore('queues'))))`,
    ],
  ])('keeps a report, and rejects the other calls, while another tab holds %s', async (_, hold) => {
    const { url, context } = await site();
    const [holder, page] = [await openPage(context, url), await openPage(context, url)];
    await holder.evaluate(`globalThis.busy = (store) => (store.get(0).onsuccess = () => busy(store)); ${hold}; 0`);
    await sleep(500);
    const codes = await page.evaluate(`globalThis.reporter = ${CREATE};
      Promise.all([reporter.stats(), reporter.flush(), reporter.pause(), reporter.report({ id: 1, n: 1 })].map((call) => call.then(() => 'resolved', ({ code }) => code)))`);
    expect(codes).toEqual(['unavailable', 'unavailable', 'unavailable', 'resolved']);
    await holder.close();
    await page.evaluate('reporter.report({ id: 1, n: 2 })');
    expect(await kept(page)).toEqual([1, 2]);
  });

  /** Opens a tab that reports and then sits in `alert()`, which blocks the database, and a second tab with a reporter. */
  async function blockedByAlert(options = '') {
    const { server, url, context } = await site();
    const runs = server.at('/runs', [204]);
    const [alerting, page] = [await openPage(context, url), await openPage(context, url)];
    const start = `globalThis.reporter = lib.createReporter({ url: '/runs', logger: false, ${options} }); reporter.stats()`;
    await Promise.all([alerting.evaluate(start), page.evaluate(start)]);
    const opened = alerting.waitForEvent('dialog');
    void alerting.evaluate(`reporter.report({ id: 'first', n: 0 }); setTimeout(() => alert('Saved'))`).catch(() => {});
    const dialog = await opened;
    const received = () => runs.requests.map(({ body }) => JSON.parse(body).n).filter((n) => n > 0);
    return { page, dialog, received };
  }

  it('resolves the reports that are made during the alert() of another tab, and delivers each once, in order', async () => {
    const { page, dialog, received } = await blockedByAlert();
    await page.evaluate('globalThis.first = reporter.report({ id: 1, n: 1 }); 0');
    await sleep(6000);
    // The second report is still waiting for the database when the first stops waiting, and when the alert ends.
    await page.evaluate('globalThis.second = reporter.report({ id: 1, n: 2 }); 0');
    expect(await page.evaluate('first')).toHaveProperty('key');
    expect(received()).toEqual([]);
    await dialog.dismiss();
    expect(await page.evaluate('second')).toHaveProperty('key');
    await expect.poll(received).toEqual([1, 2]);
    await expect.poll(() => page.evaluate('reporter.stats()')).toMatchObject({ pending: 0, dead: 0 });
    expect(received()).toEqual([1, 2]);
    expect(await page.evaluate(() => localStorage.length)).toBe(0);
  });

  it('delivers such a report with no further call', async () => {
    const { page, dialog, received } = await blockedByAlert();
    await page.evaluate('reporter.report({ id: 1, n: 1 })');
    expect(received()).toEqual([]);
    await dialog.dismiss();
    await expect.poll(received).toEqual([1]);
  });

  it('delivers such reports after their tab has closed, also past limits.count', async () => {
    const { page, dialog, received } = await blockedByAlert('limits: { count: 1 }');
    await page.evaluate('Promise.all([1, 2].map((n) => reporter.report({ id: 1, n })))');
    await page.close();
    await dialog.dismiss();
    await expect.poll(received).toEqual([1, 2]);
  });
});

/** @module-tag slow */
import { expect, it, onTestFinished } from 'vitest';
import { launchWithProfile, openPage, servePage } from '../support/browser.js';
import { ownServer, tempFolder } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';

const WAYS = {
  'on pagehide': ["addEventListener('pagehide', report)", (page) => page.close({ runBeforeUnload: true })],
  'on visibilitychange': [
    "document.addEventListener('visibilitychange', report)",
    (page) => page.close({ runBeforeUnload: true }),
  ],
  'just before navigating': [
    '',
    (page) => page.evaluate("report(); location.href = '/elsewhere'").then(() => page.waitForURL('**/elsewhere')),
  ],
};

describeWith(chromium, 'a page that goes away', () => {
  it.each(Object.keys(WAYS))('keeps each report that is made %s, once and in order', async (way) => {
    const [listen, leave] = WAYS[way];
    const server = await ownServer();
    server.at('/elsewhere', [{ headers: { 'content-type': 'text/html' } }]);
    const url = await servePage(server);
    const context = await launchWithProfile(tempFolder());
    onTestFinished(() => context.close());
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
    await page.evaluate(start);
    const kept = () => page.evaluate(() => Array.fromAsync(reporter.pending(), ({ instance }) => instance.n));
    await expect.poll(kept).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
  });
});

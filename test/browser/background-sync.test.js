import { expect, it, onTestFinished } from 'vitest';
import { launchWithProfile, openPage, servePage } from '../support/browser.js';
import { ownServer, sleep, tempFolder } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';
import { bodiesOf } from '../support/reporting.js';

const SCRIPT = { 'content-type': 'text/javascript' };

describeWith(chromium, 'Background Sync', () => {
  it('delivers each report once after the last tab has closed, with credentials that were never stored', async () => {
    const server = await ownServer();
    const route = server.route(200);
    const worker = `import './page.js'; lib.deliverInBackground({ url: '${route.url}', headers: { token: 'of the worker' } });`;
    server.at('/worker.js', [{ headers: SCRIPT, body: worker }]);
    const context = await launchWithProfile(tempFolder());
    onTestFinished(() => context.close());
    const page = await openPage(context, await servePage(server));
    await page.evaluate(async () => {
      await navigator.serviceWorker.register('/worker.js', { type: 'module' });
      await navigator.serviceWorker.ready;
    });

    await context.setOffline(true);
    const tags = await page.evaluate(async (url) => {
      const reporter = lib.createReporter({ url, backgroundSync: true, headers: { token: 'of the page' } });
      for (const n of [1, 2, 3]) await reporter.report({ id: n % 2, n });
      return (await navigator.serviceWorker.ready).sync.getTags();
    }, route.url);
    await page.close();
    await sleep(500);
    expect([tags, route.requests]).toEqual([[`resilient-client:${route.url}`], []]);

    await context.setOffline(false);
    await expect.poll(() => route.requests.length).toBe(3);
    await sleep(500);
    expect(
      bodiesOf(route)
        .map(({ n }) => n)
        .sort(),
    ).toEqual([1, 2, 3]);
    expect(new Set(route.requests.map(({ headers }) => headers.token))).toEqual(new Set(['of the worker']));
  });
});

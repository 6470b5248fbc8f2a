import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { launchChromium, openPage, servePage } from '../support/browser.js';
import { ownServer, root, run, runTsc, scriptOf, sleep } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';

const folder = `${root}test/stacks/web-app/`;
const ANN = { user: 'ann', token: 'ann-1', refreshToken: 'r' };

it("passes the guide's unit tests without writing a file, and type-checks", async () => {
  const unit = await run(process.execPath, [scriptOf('vitest', 'vitest', `${folder}..`), 'run'], {
    cwd: folder,
    timeout: 100_000,
  });
  expect([unit, existsSync(`${folder}.resilient-client`)]).toMatchObject([
    { code: 0, stdout: expect.stringContaining('2 passed') },
    false,
  ]);
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --allowImportingTsExtensions --module preserve --types vite/client';
  const files = ['app.test.ts', 'orders.ts', 'upload.ts'].map((name) => folder + name);
  expect(await runTsc([...flags.split(' '), ...files])).toMatchObject({ code: 0, stdout: '' });
});

describeWith(chromium, "the guide's web app in Chromium", () => {
  let browser;
  beforeAll(async () => void (browser = await launchChromium()));
  afterAll(() => browser.close());

  async function openApp() {
    const server = await ownServer();
    const context = await browser.newContext();
    onTestFinished(() => context.close());
    const url = await servePage(server, 'test/stacks/web-app/page.js');
    const page = await openPage(context, url);
    await page.evaluate((ann) => setSession(ann), ANN);
    const text = (selector, tab = page) => expect.poll(() => tab.locator(selector).innerText());
    return { server, context, url, page, text };
  }
  const load = (page) =>
    page.evaluate(() =>
      api
        .get('orders/7')
        .json()
        .catch((error) => error.response?.status ?? error.name),
    );

  it('outlasts a restart of 3 s and a spell offline, and shows each', async () => {
    const { server, context, page, text } = await openApp();
    server.at('/api/orders/7', [{ body: '7' }]);
    await server.stop();
    const duringRestart = load(page);
    await Promise.all([text('output').toMatch(/^Attempt \d of 6$/), sleep(2900).then(() => server.start())]);
    expect(await duringRestart).toBe(7);
    await context.setOffline(true);
    const whileOffline = load(page);
    await text('output').toBe('Offline');
    await context.setOffline(false);
    expect(await whileOffline).toBe(7);
    await text('output').toBe('Saved');
  });

  it('keeps the key of an order through retries and a second click, and takes a new one for the next order', async () => {
    const { server, page, text } = await openApp();
    const orders = server.at('/api/orders', [
      503,
      { status: 503, headers: { 'x-should-retry': 'false' } },
      { body: '{}' },
    ]);
    await page.getByRole('button').click();
    await text('button').toBe('error');
    await page.getByRole('button').click();
    await text('button').toBe('success');
    await page.getByRole('button').click();
    await expect.poll(() => orders.requests.length).toBe(4);
    const keys = orders.requests.map(({ headers }) => headers['idempotency-key']);
    expect([keys.map((key) => key === keys[0]), `${orders.requests[1].body}`]).toEqual([
      [true, true, true, false],
      '{"item":1}',
    ]);
  });

  it('renews the token through a 503, and ends the session only at a 401', async () => {
    const { server, page } = await openApp();
    const refresh = server.at('/api/refresh', [503, { body: '{"token":"ann-2","refreshToken":"r2"}' }, 401]);
    const orders = server.at('/api/orders/7', [
      ({ headers }) => (headers.authorization === 'Bearer ann-2' ? { body: '7' } : 401),
    ]);
    expect([await load(page), refresh.requests.length]).toEqual([7, 2]);
    orders.script(401);
    expect([await load(page), await page.evaluate(() => session())]).toEqual([401, null]);
  });

  it("counts unsaved changes in each tab, and holds Ann's while she is signed out", async () => {
    const { server, context, url, page, text } = await openApp();
    const changes = server.at('/api/changes', [503]);
    const other = await openPage(context, url);
    await page.evaluate(() => Promise.all(['a', 'b', 'c'].map((id) => saveChange({ id, text: 'Hello' }))));
    await text('output', other).toBe('3 not yet saved');
    await page.evaluate(() => setSession({ user: 'bob', token: 'bob-1' }));
    await text('output', other).toBe('Saved');
    await sleep(300);
    changes.script(200);
    const before = changes.requests.length;
    await sleep(4500);
    expect(changes.requests.length).toBe(before);
    await page.evaluate((ann) => setSession(ann), ANN);
    await expect.poll(() => changes.requests.length).toBe(before + 3);
    expect(new Set(changes.requests.map(({ headers }) => headers.authorization))).toEqual(new Set(['Bearer ann-1']));
  });

  it('uploads over HTTP/1.1 with progress, a token and a retry', async () => {
    const { server, page } = await openApp();
    const files = server.at('/api/files/1', [{ status: 503, headers: { 'retry-after': '0' } }, 204]);
    const seen = await page.evaluate(async () => {
      const shares = [];
      const { status } = await upload('files/1', new Blob([new Uint8Array(2e6)]), (share) => shares.push(share));
      return [status, shares.at(-1)];
    });
    expect([seen, files.requests.map(({ body, headers }) => [body.length, headers.authorization])]).toEqual([
      [204, 1],
      Array(2).fill([2e6, 'Bearer ann-1']),
    ]);
  });
});

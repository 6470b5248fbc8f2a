/** @module-tag slow */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { build } from 'vite';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createBackend } from '../../examples/web-app/backend/index.ts';
import { launchChromium, openPage } from '../support/browser.js';
import { freePort, root, run, scriptOf, sleep } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';

const folder = `${root}examples/web-app/`;
const TYPES = { html: 'text/html', js: 'text/javascript', css: 'text/css' };
const FIRST_TEXT = 'Leave it at the door';

/** Builds the app for production, and gives its files by path. `change` may rewrite a module. */
async function buildApp(change = (code) => code) {
  const plugins = [{ name: 'change', enforce: 'pre', transform: (code) => change(code) }];
  const options = { root: folder, configFile: false, logLevel: 'warn', plugins, build: { write: false } };
  const { output } = await build({
    ...options,
    define: { 'process.env.NODE_ENV': '"production"' },
    oxc: { jsx: { development: false } },
  });
  return new Map(output.map(({ fileName, code, source }) => [`/${fileName}`, code ?? source]));
}

it("passes the app's own unit tests without writing a file", async () => {
  const { code, stdout } = await run(process.execPath, [scriptOf('vitest'), 'run'], { cwd: folder, timeout: 100_000 });
  expect(stdout).toContain('2 passed');
  expect(code).toBe(0);
  expect(existsSync(`${folder}.resilient-client`)).toBe(false);
});

describeWith(chromium, 'the web app in Chromium', () => {
  let browser, files;
  beforeAll(async () => void ([browser, files] = await Promise.all([launchChromium(), buildApp()])));
  afterAll(() => browser.close());

  const statusOf = (page) => expect.poll(() => page.getByRole('status').innerText());
  const noteOf = (page) => page.getByLabel('Delivery');
  const textOf = (page) => expect.poll(() => noteOf(page).inputValue());
  const button = (page, name) => page.getByRole('button', { name });
  const alertsOf = (page) => expect.poll(() => page.getByRole('alert').allInnerTexts(), { timeout: 30_000 });

  async function signIn(page, user, password = 'demo') {
    await page.getByLabel('Name').fill(user);
    await page.getByLabel('Password').fill(password);
    await button(page, 'Sign in').click();
  }

  async function order(page, item) {
    await page.getByLabel('Item').selectOption(item);
    await button(page, 'Place order').click();
  }

  /** Serves the app and its backend, and signs Ann in. */
  async function openApp(built = files) {
    const backend = createBackend();
    const routes = [];
    const server = createServer((request, response) => {
      routes.push(`${request.method} ${request.url}`);
      backend.handle(request, response, () => {
        const path = request.url === '/' ? '/index.html' : request.url;
        response.writeHead(200, { 'content-type': TYPES[path.split('.').at(-1)] }).end(built.get(path));
      });
    });
    const port = await freePort();
    const start = () => once(server.listen(port, '127.0.0.1'), 'listening');
    const stop = () => new Promise((stopped) => server.close(stopped).closeAllConnections());
    await start();
    const context = await browser.newContext({ viewport: { width: 360, height: 700 } });
    const crashes = [];
    context.on('weberror', (crash) => crashes.push(crash.error().message));
    onTestFinished(async () => {
      await context.close();
      await stop();
      expect(crashes).toEqual([]);
    });
    const url = `http://127.0.0.1:${port}/`;
    const page = await openPage(context, url);
    await signIn(page, 'ann');
    await textOf(page).toBe(FIRST_TEXT);
    await statusOf(page).toBe('Saved');
    const ann = backend.accountOf('ann');
    const count = (route) => routes.filter((one) => one === route).length;
    return { ...backend, ann, held: () => ann.notes[0].text, count, context, page, url, start, stop };
  }

  /** Records each pair of status and note that the page shows, however briefly. */
  const watch = (page) =>
    page.evaluate(() => {
      globalThis.shown = [];
      const look = () => {
        const now = [document.querySelector('output')?.textContent, document.getElementById('delivery')?.value];
        if (`${now}` !== `${shown.at(-1)}`) shown.push(now);
      };
      new MutationObserver(look).observe(document.body, {
        subtree: true,
        childList: true,
        characterData: true,
        attributes: true,
      });
    });
  const shownIn = (page) => page.evaluate('shown');

  describe('edits', () => {
    it('says "Saved" only once the backend has answered, and never shows the old text again', async () => {
      const { page, setFault, held } = await openApp();
      setFault('slow');
      await watch(page);
      await noteOf(page).fill('Ring twice');
      await sleep(2500);
      expect(await shownIn(page)).toEqual([['Saving 1 edit…', 'Ring twice']]);
      await statusOf(page).toBe('Saved');
      expect(held()).toBe('Ring twice');
      await sleep(3500);
      expect(await shownIn(page)).toEqual([
        ['Saving 1 edit…', 'Ring twice'],
        ['Saved', 'Ring twice'],
      ]);
    });

    it('loses no keystroke that is typed while earlier ones are delivered', async () => {
      const { page, held } = await openApp();
      await noteOf(page).fill('');
      await noteOf(page).pressSequentially('abcdefghijklmnopqrstuvwxyz', { delay: 170 });
      await statusOf(page).toBe('Saved');
      expect(held()).toBe('abcdefghijklmnopqrstuvwxyz');
    });

    it('names an edit that the backend refuses, also after a reload, until it is sent again', async () => {
      const { page, setFault, held } = await openApp();
      setFault('refuseEdits');
      await watch(page);
      await noteOf(page).fill('Ring twice');
      await statusOf(page).toBe('Not saved: Delivery');
      expect((await shownIn(page)).flat()).not.toContain('Saved');
      await page.reload();
      await alertsOf(page).toEqual([expect.stringContaining('The server refused it. Notes are locked.')]);
      await textOf(page).toBe('Ring twice');
      setFault('refuseEdits', false);
      await button(page, 'Try again').click();
      await statusOf(page).toBe('Saved');
      expect(held()).toBe('Ring twice');
    });

    it("shows the backend's text again when a refused edit is discarded", async () => {
      const { page } = await openApp();
      await noteOf(page).fill('x'.repeat(81));
      await button(page, 'Discard').click();
      await statusOf(page).toBe('Saved');
      expect(await noteOf(page).inputValue()).toBe(FIRST_TEXT);
    });

    it('shows the last delivered text when a later edit is discarded', async () => {
      const { page, context, setFault, held, count } = await openApp();
      setFault('slow');
      await noteOf(page).fill('Ring twice');
      await expect.poll(held).toBe('Ring twice');
      await noteOf(page).fill('x'.repeat(81));
      await expect.poll(() => count('GET /api/notes')).toBe(2);
      await button(page, 'Discard').waitFor();
      await sleep(1000);
      await context.setOffline(true);
      await button(page, 'Discard').click();
      await textOf(page).toBe('Ring twice');
    });

    it('shows an edit that another tab has delivered while this tab was busy', async () => {
      const { page, context, url, held } = await openApp();
      const other = await openPage(context, url);
      await textOf(other).toBe(FIRST_TEXT);
      // As in a throttled tab, new timers wait. The timers that are already set have run out after 4 s.
      await other.evaluate(() => {
        const [real, waiting] = [setTimeout, []];
        globalThis.setTimeout = (...timer) => void waiting.push(timer);
        globalThis.wake = () => ((globalThis.setTimeout = real), waiting.forEach((timer) => real(...timer)));
      });
      await sleep(4500);
      await noteOf(page).fill('Ring twice');
      await expect.poll(held).toBe('Ring twice');
      await statusOf(page).toBe('Saved');
      expect(await noteOf(other).inputValue()).toBe(FIRST_TEXT);
      await other.evaluate('wake()');
      await textOf(other).toBe('Ring twice');
    });

    it('names an edit whose tries have run out', async () => {
      const impatient = await buildApp((code) => code.replace("'1s 2s 5s{12} 10s{720}'", "'100ms{2}'"));
      const { page, setFault } = await openApp(impatient);
      setFault('down');
      await watch(page);
      await noteOf(page).fill('Ring twice');
      await statusOf(page).toBe('Not saved: Delivery');
      await alertsOf(page).toEqual([expect.stringContaining('The server did not take it in time.')]);
      expect((await shownIn(page)).flat()).not.toContain('Saved');
    });

    it('names an edit that a full store cannot take, and keeps it through a sign-out', async () => {
      const { page, context, url, held } = await openApp();
      const cdp = await context.newCDPSession(page);
      const origin = url.slice(0, -1);
      await cdp.send('Storage.overrideQuotaForOrigin', { origin, quotaSize: 1 });
      // Chromium looks at the quota only now and then, so the first edits may still be stored.
      let edits = 0;
      await expect
        .poll(
          async () => (
            await noteOf(page).fill(`Edit ${++edits}`),
            await sleep(1000),
            page.getByRole('status').innerText()
          ),
          { timeout: 60_000 },
        )
        .toBe('Not saved: Delivery');
      await alertsOf(page).toEqual([expect.stringContaining('This browser could not store it.')]);
      page.once('dialog', (dialog) => dialog.accept());
      await button(page, 'Sign out').click();
      await cdp.send('Storage.overrideQuotaForOrigin', { origin });
      await signIn(page, 'ann');
      await button(page, 'Try again').click();
      await statusOf(page).toBe('Saved');
      expect(held()).toBe(`Edit ${edits}`);
    });

    it('shows an edit that was made offline in a tab since closed, and fetches the list after delivering it', async () => {
      const { page, context, url, held, count } = await openApp();
      await context.setOffline(true);
      await noteOf(page).fill('Ring twice');
      await statusOf(page).toBe('Offline, with 1 edit to send');
      await page.close();
      await context.setOffline(false);
      await context.route('**/api/notes', (route) =>
        route.request().method() === 'POST' ? route.abort() : route.continue(),
      );
      const next = await openPage(context, url);
      await next.getByLabel('Allergies').waitFor();
      expect(await noteOf(next).inputValue()).toBe('Ring twice');
      await statusOf(next).toBe('Saving 1 edit…');
      const lists = count('GET /api/notes');
      await context.unrouteAll();
      await statusOf(next).toBe('Saved');
      expect(held()).toBe('Ring twice');
      await expect.poll(() => count('GET /api/notes')).toBe(lists + 1);
    });

    it('sends one request for twenty keystrokes offline', async () => {
      const { page, context, held, count } = await openApp();
      await context.setOffline(true);
      await statusOf(page).toBe('Offline');
      await noteOf(page).fill('');
      await noteOf(page).pressSequentially('Twenty keystrokes...', { delay: 120 });
      await context.setOffline(false);
      await statusOf(page).toBe('Saved');
      expect(held()).toBe('Twenty keystrokes...');
      expect(count('POST /api/notes')).toBe(1);
    });

    it("shows another tab's unsaved edit, and its delivery", async () => {
      const { page, context, url, setFault } = await openApp();
      const other = await openPage(context, url);
      await textOf(other).toBe(FIRST_TEXT);
      setFault('down');
      await noteOf(page).fill('Ring');
      await statusOf(other).toBe('Saving 1 edit…');
      await noteOf(page).fill('Ring twice');
      await textOf(other).toBe('Ring twice');
      setFault('down', false);
      await statusOf(other).toBe('Saved');
      expect(await noteOf(other).inputValue()).toBe('Ring twice');
    });
  });

  describe('the list', () => {
    it.each(['stallBody', 'cutBody'])('loads after the fault %s', async (fault) => {
      const { page, setFault, count } = await openApp();
      setFault(fault);
      await page.reload();
      await textOf(page).toBe(FIRST_TEXT);
      expect(count('GET /api/notes')).toBe(3);
    });

    it('is retried by one layer, and says "Offline" while it waits for the network', async () => {
      const { page, context, setFault, count } = await openApp();
      setFault('down');
      await page.reload();
      await alertsOf(page).toEqual([expect.stringContaining('The notes could not be loaded')]);
      expect(count('GET /api/notes')).toBe(1 + 6);
      setFault('down', false);
      await context.setOffline(true);
      await button(page, 'Load again').click();
      await sleep(1000);
      await statusOf(page).toBe('Offline');
      await context.setOffline(false);
      await textOf(page).toBe(FIRST_TEXT);
    });
  });

  describe('an order', () => {
    const confirmationOf = (page) => expect.poll(() => page.locator('.confirmation').allInnerTexts());

    it('happens once through a reload during its request and a second click', async () => {
      const { page, setFault, ann } = await openApp();
      setFault('slow');
      await order(page, 'Tea');
      await expect.poll(() => ann.orders).toHaveLength(1);
      setFault('slow', false);
      await page.reload();
      await order(page, 'Tea');
      await confirmationOf(page).toEqual(['Order 1 is placed.']);
      expect(ann.orders).toHaveLength(1);
      await order(page, 'Tea');
      await confirmationOf(page).toEqual(['Order 2 is placed.']);
    });

    it.each(['Send again', 'Place order'])('happens once when "%s" is clicked in two tabs', async (name) => {
      const { page, context, url, setFault, ann } = await openApp();
      setFault('loseOrderAnswers');
      await order(page, 'Tea');
      await button(page, 'Send again').waitFor();
      setFault('loseOrderAnswers', false);
      for (const tab of [await openPage(context, url), page]) {
        await button(tab, name).click();
        await confirmationOf(tab).toEqual(['Order 1 is placed.']);
      }
      expect(ann.orders).toHaveLength(1);
    });

    it('happens once for a double click', async () => {
      const { page, ann } = await openApp();
      await page.getByLabel('Item').selectOption('Tea');
      await button(page, 'Place order').dblclick({ delay: 60 });
      await confirmationOf(page).toEqual(['Order 1 is placed.']);
      await sleep(500);
      expect(ann.orders).toHaveLength(1);
    });

    it('gets a new key when it is changed after a lost answer, and the first keeps its own', async () => {
      const { page, setFault, ann } = await openApp();
      setFault('loseOrderAnswers');
      await order(page, 'Tea');
      await alertsOf(page).toEqual([expect.stringContaining('No answer came for the order of 1 × Tea')]);
      setFault('loseOrderAnswers', false);
      await order(page, 'Cocoa');
      await confirmationOf(page).toEqual(['Order 2 is placed.']);
      await button(page, 'Send again').click();
      await confirmationOf(page).toEqual(['Order 1 is placed.']);
      expect(ann.orders.map(({ item }) => item)).toEqual(['Tea', 'Cocoa']);
      await alertsOf(page).toEqual([]);
    });
  });

  it('takes an edit and an order through a restart of 3 s', async () => {
    const { page, start, stop, held, ann } = await openApp();
    await stop();
    await noteOf(page).fill('Ring twice');
    await Promise.all([order(page, 'Tea'), sleep(2800)]);
    await statusOf(page).toBe('Saving 1 edit…');
    await start();
    await page.getByText('Order 1 is placed.').waitFor();
    await statusOf(page).toBe('Saved');
    expect(held()).toBe('Ring twice');
    expect(ann.orders).toHaveLength(1);
  });

  describe('the session', () => {
    it('is renewed once when the token expires in two tabs', async () => {
      const { page, context, url, setFault, count, ann } = await openApp();
      const other = await openPage(context, url);
      await textOf(other).toBe(FIRST_TEXT);
      setFault('expireTokens');
      await Promise.all([order(page, 'Tea'), order(other, 'Cocoa')]);
      await expect.poll(() => ann.orders).toHaveLength(2);
      expect(count('POST /api/refresh')).toBe(1);
    });

    it('outlasts a lost answer to its refresh', async () => {
      const { page, setFault, held, count } = await openApp();
      setFault('loseRefreshAnswer');
      await noteOf(page).fill('Ring twice');
      await statusOf(page).toBe('Saved');
      expect(held()).toBe('Ring twice');
      expect(count('POST /api/refresh')).toBe(2);
    });

    it('keeps an edit when the backend ends it, for the next sign-in', async () => {
      const { page, setFault, held } = await openApp();
      setFault('endSessions');
      await noteOf(page).fill('Ring twice');
      await page.getByText('Sign in again to save your last edits').waitFor();
      await signIn(page, 'ann');
      await statusOf(page).toBe('Saved');
      expect(held()).toBe('Ring twice');
    });

    it("ends in every tab at a sign-out, and Ann's edit waits for Ann", async () => {
      const { page, context, url, setFault, held, accountOf, count } = await openApp();
      const other = await openPage(context, url);
      await textOf(other).toBe(FIRST_TEXT);
      setFault('down');
      await noteOf(page).fill('Ring twice');
      await statusOf(other).toBe('Saving 1 edit…');
      page.once('dialog', (dialog) => dialog.accept());
      await button(page, 'Sign out').click();
      await button(other, 'Sign in').waitFor();
      setFault('down', false);
      const sent = count('POST /api/notes');
      await signIn(other, 'bob');
      await statusOf(page).toBe('Saved');
      await textOf(page).toBe(FIRST_TEXT);
      await sleep(4000);
      expect(count('POST /api/notes')).toBe(sent);
      await button(page, 'Sign out').click();
      await signIn(page, 'ann');
      await expect.poll(held).toBe('Ring twice');
      expect(accountOf('bob').notes[0].text).toBe(FIRST_TEXT);
    });

    it('is not renewed for a wrong password', async () => {
      const { page, count } = await openApp();
      await button(page, 'Sign out').click();
      await signIn(page, 'ann', 'wrong');
      await alertsOf(page).toEqual(['The name or the password is wrong.']);
      expect(count('POST /api/refresh')).toBe(0);
    });
  });

  it("runs under Vite's own server, where the backend's page switches a fault, at a phone's width", async () => {
    const port = await freePort();
    const args = [scriptOf('vite'), 'examples/web-app', '--host', '127.0.0.1', '--port', port];
    const vite = spawn(process.execPath, args, { cwd: root, stdio: ['ignore', 'pipe', 'inherit'] });
    onTestFinished(() => vite.kill() && once(vite, 'exit'));
    await new Promise((ready) => vite.stdout.on('data', (text) => `${text}`.includes('127.0.0.1') && ready()));
    const context = await browser.newContext({ viewport: { width: 320, height: 600 } });
    onTestFinished(() => context.close());
    const page = await openPage(context, `http://127.0.0.1:${port}/`);
    await signIn(page, 'ann');
    await noteOf(page).fill('Ring twice');
    await statusOf(page).toBe('Saved');
    const [panel] = await Promise.all([context.waitForEvent('page'), page.getByRole('link').click()]);
    await panel.getByText('Delivery: Ring twice').waitFor();
    await Promise.all([panel.waitForResponse('**/faults'), panel.getByLabel('Refuse edits').check()]);
    await noteOf(page).fill('Ring');
    await statusOf(page).toBe('Not saved: Delivery');
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  });
});

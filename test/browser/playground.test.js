/** @module-tag slow */
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { startPlayground } from '../../playground/serve.ts';
import { launchChromium } from '../support/browser.js';
import { chromium, describeWith } from '../support/programs.js';

const MARKUP = '<img src=x onerror=window.hacked=1>';

describeWith(chromium, 'the playground', () => {
  let browser, playground;
  beforeAll(async () => void ([browser, playground] = await Promise.all([launchChromium(), startPlayground(0)])));
  afterAll(() => Promise.all([browser.close(), playground.stop()]));

  /** A visitor on a phone-sized screen. Each test ends by checking that nothing broke, overflowed or became markup. */
  async function visit() {
    const page = await browser.newPage({
      viewport: { width: 360, height: 740 },
      permissions: ['clipboard-read', 'clipboard-write'],
    });
    const errors = [];
    page.on('pageerror', (error) => errors.push(error));
    onTestFinished(() => page.close());
    await page.goto(playground.url);
    // Some texts wait for a simulation, whose time depends on the machine and on the tests that run beside it.
    const text = (selector) => expect.poll(() => page.locator(selector).innerText(), { timeout: 60_000 });
    const expectTidy = async () =>
      expect([
        errors,
        await page.evaluate(() => [document.documentElement.scrollWidth, document.images.length]),
      ]).toEqual([[], [360, 0]]);
    return { page, text, expectTidy };
  }

  it('charts a policy, shows its errors beside the field, and copies its code, by keyboard', async () => {
    const { page, text, expectTidy } = await visit();
    await page.keyboard.press('Tab');
    await page.keyboard.type('presets.w');
    await text('#total').toBe('20 retries wait 7d in total.');

    async function retype(json) {
      await page.keyboard.press('ControlOrMeta+a');
      await page.keyboard.insertText(json);
    }
    await page.keyboard.press('Tab');
    await retype('{ "maxAttemps": 3 }');
    await text('#policy-error').toBe('maxAttemps: unknown option, expected "maxAttempts"');
    await retype(`{ "timeout": "${MARKUP}" }`);
    await text('#policy-error').toContain(MARKUP);
    await expectTidy();
    await retype('{ "backoff": { "type": "fixed", "delay": "2s", "jitter": "equal" } }');
    await text('#total').toBe('2 retries wait 2s to 4s in total.');
    expect(await page.locator('#chart .band').first().getAttribute('style')).toBe('left: 50%; width: 50%;');

    for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
    await text('#copied').toBe('Copied.');
    expect(await page.evaluate(() => navigator.clipboard.readText())).toMatch(
      /createResilientClient\(\{\n {2}"baseUrl".*\n {2}"backoff": \{\s+"type": "fixed"/,
    );
  });

  async function send(page, fault, count) {
    await page.locator('#fault').selectOption(fault);
    await page.locator('#count').fill(String(count));
    await page.keyboard.press('Enter');
  }

  it.each(['rate-limit', 'hang', 'reset'])('gets through %s, where plain fetch does not', async (fault) => {
    const { page, text, expectTidy } = await visit();
    await send(page, fault, 1);
    await text('#summary').toMatch(/^resilient-client: 1 of 1 succeeded, in [23] requests\. Plain fetch: 0 of 1\.$/);
    const story = await page.locator('.lane .track').last().getAttribute('aria-label');
    expect(story).toMatch(
      fault === 'rate-limit' ? /^attempt ✗ 429, wait 1(\.1)?s, attempt ✓ 200$/ : /^attempt ✗ .*, wait .*attempt ✓ 200$/,
    );
    await expectTidy();
  });

  it('shows the breaker open and close in an outage, and counts no stopped call', async () => {
    const { page, text } = await visit();
    await page.locator('#preset').selectOption('A touchy breaker');
    await send(page, 'outage', 12);
    await text('#summary').toContain('succeeded');
    expect(await page.locator('.lane .track').first().getAttribute('aria-label')).toMatch(
      /^closed, open, .*half-open, closed$/,
    );
    await page.locator('#preset').selectOption('The defaults');
    expect(await page.locator('#outdated').isVisible()).toBe(true);
    await send(page, 'hang', 1);
    await page.getByRole('button', { name: 'Stop' }).press('Enter');
    await text('#summary').toMatch(/^resilient-client: 0 of 0 succeeded.* Stopped and not counted: 1\.$/);
  });

  it('draws no wait past the deadline, says what it leaves out, and keeps an edit through a reload', async () => {
    const { page, text } = await visit();
    await page.locator('#policy').fill('{ "backoff": "1s 2s 4s 8s", "deadline": "5s", "endpoints": { "/a": {} } }');
    await page.reload();
    await text('#total').toBe('2 retries wait 3s in total.');
    await text('#left-out').toMatch(/deadline of 5s.*endpoint/);
    await page.locator('#policy').fill('{');
    expect(await page.locator('#chart li').count()).toBe(0);
    await page.locator('#preset').selectOption('presets.week');
    expect(JSON.parse(await page.locator('#policy').inputValue())).toEqual({ backoff: 'week' });
  });

  it.each([
    ['Hedged', 'hang', 1, /^attempt stopped, hedged request ✓ 200$/],
    ['Failover', 'outage', 1, /^attempt ✗ 503, .*attempt at the spare ✓ 200$/],
  ])('names the requests under the preset %s', async (preset, fault, count, story) => {
    const { page, text } = await visit();
    await page.locator('#preset').selectOption(preset);
    await send(page, fault, count);
    await text('#summary').toContain('resilient-client: 1 of 1');
    expect(await page.locator('.lane .track').last().getAttribute('aria-label')).toMatch(story);
  });

  it('shows a call that a queue holds, and fits a phone with large text', async () => {
    const { page, text, expectTidy } = await visit();
    await page.locator('#policy').fill('{ "rate": { "limit": 1, "per": "2s" }, "maxAttempts": 1 }');
    await send(page, 'flaky', 2);
    await page.locator('#outage').scrollIntoViewIfNeeded();
    await text('#summary').toContain('succeeded');
    await text('#outage-status').toContain('calls a second');
    expect(await page.locator('.lane .track').last().getAttribute('aria-label')).toMatch(/^held: queue, attempt/);
    await page.addStyleTag({ content: 'html { font-size: 200% }' });
    await expectTidy();
  });

  it('charts the outage that the visitor picks', async () => {
    const { page, text, expectTidy } = await visit();
    await page.locator('#outage').selectOption('Down for 3 s');
    await text('#outage-status').toContain('200 calls a second');
    const load = await page.locator('#outage-results td:last-child').allInnerTexts();
    expect([await page.locator('#outage-charts polyline').count(), load[0]]).toEqual([6, '1.00']);
    expect(Number(load[2])).toBeLessThan(Number(load[1]));
    expect([
      await page.locator('#outage-counted').innerText(),
      await page.locator('#outage-charts rect').count(),
    ]).toEqual([expect.stringContaining('from 13 s on'), 1]);
    await page.locator('#outage').selectOption('Down for 20 s, with failover');
    expect(await page.locator('#outage-results tr').count()).toBe(0);
    await text('#outage-status').toContain('100 calls a second');
    await text('#outage-charts').toContain('at the second base');
    const success = await page.locator('#outage-results td:nth-child(2)').allInnerTexts();
    expect(success.map((share) => parseFloat(share) > 99)).toEqual([false, false, true]);
    await expectTidy();
  });

  it('drains the outbox after a reload, and alerts and redrives a dead letter', async () => {
    const { page, text, expectTidy } = await visit();
    async function toggle(label) {
      const stored = page.waitForResponse((response) => /"(on|strict)"/.test(response.request().postData() ?? ''));
      await page.getByLabel(label).and(page.locator(':enabled')).press('Space');
      await stored;
    }
    await toggle('Backend is on');
    for (const id of ['first', MARKUP]) {
      await page.getByLabel('Instance id').fill(id);
      await page.keyboard.press('Enter');
    }
    await text('#outbox').toContain('2 pending');
    await page.reload();
    await text('#outbox').toContain('2 pending');
    await text('#pending').toMatch(/^first: started\s+TypeError: .*\d:\d\d:\d\d/);
    await text('#alerts').toContain('Queue playground is stalled');
    await page.getByRole('button', { name: 'Pause sending' }).press('Enter');
    await text('#outbox').toContain('It is paused');
    await toggle('Backend is on');
    await expectTidy();
    await page.getByRole('button', { name: 'Resume sending' }).press('Enter');
    await expect
      .poll(async () => (await page.locator('#held td:first-child').allInnerTexts()).sort())
      .toEqual([MARKUP, 'first']);

    await page.getByLabel('Instance id').fill(`bad ${MARKUP}`);
    await page.getByRole('button', { name: 'Report an invalid one' }).press('Enter');
    await text('#alerts').toContain(`Report of instance bad ${MARKUP} was not delivered`);
    await text('#dead').toContain('HTTP 422');
    await expectTidy();
    await toggle('Backend validates');
    await page.getByRole('button', { name: 'Redrive bad' }).press('Enter');
    await text('#held').toContain(`bad ${MARKUP}`);
    await text('#outbox').toContain('0 pending, 0 dead');

    await toggle('Backend is on');
    await page.getByLabel('Instance id').fill('run');
    for (let step = 0; step < 3; step++) await page.keyboard.press('Enter');
    const other = await visit();
    await other.page.getByLabel('Backend is on').and(other.page.locator(':enabled')).check();
    await expect.poll(() => page.getByLabel('Backend is on').isChecked()).toBe(true);
    await text('#held').toMatch(/run\s+started[^]*run\s+paid[^]*run\s+packed/);
  });
});

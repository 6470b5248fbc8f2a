/** @module-tag slow */
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startPlayground } from '../../playground/serve.ts';
import { BATCHES } from '../../tools/simulation/outages.ts';
import { plainFetch, simulate as simulateScenario } from '../../tools/simulation/simulate.ts';
import { launchChromium, openPage } from '../support/browser.js';
import { chromium, describeWith } from '../support/programs.js';

const MARKUP = '<img src=x onerror=window.hacked=1>';

describeWith(chromium, 'the playground', () => {
  let browser, playground;
  beforeAll(async () => void ([browser, playground] = await Promise.all([launchChromium(), startPlayground(0)])));
  afterAll(() => Promise.all([browser.close(), playground.stop()]));

  /** A visitor on a phone-sized screen. `expectTidy` checks that nothing broke, overflowed or became markup. */
  async function visit(url = playground.url) {
    const context = await browser.newContext({
      viewport: { width: 360, height: 740 },
      permissions: ['clipboard-read', 'clipboard-write'],
    });
    const page = await context.newPage();
    const errors = [];
    page.on('pageerror', (error) => errors.push(error));
    onTestFinished(() => context.close());
    await page.goto(url);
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
    await text('#total').toBe('A call makes 21 requests, and gives up after 7d.');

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
    await text('#total').toBe('A call makes 3 requests, and gives up after 2.1s to 3.9s.');
    expect(await page.locator('#chart li').first().innerText()).toMatch(/^Wait 1\s+1s to 2s$/);
    const band = await page
      .locator('#chart .band')
      .first()
      .evaluate(({ style }) => [style.left, style.width].map(parseFloat));
    expect(band.map(Math.round)).toEqual([51, 49]);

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
    await text('#summary').toMatch(
      /^resilient-client: 1 of 1 succeeded, in [23] requests\. Plain fetch: 0 of 1 succeeded\.$/,
    );
    const story = await page.locator('.lane .track').last().getAttribute('aria-label');
    expect(story).toMatch(
      fault === 'rate-limit' ? /^attempt ✗ 429, wait 1(\.1)?s, attempt ✓ 200$/ : /^attempt ✗ .*, wait .*attempt ✓ 200$/,
    );
    await expectTidy();
  });

  it('shows the breaker open and close in an outage', async () => {
    const { page, text } = await visit();
    await page.locator('#preset').selectOption('A touchy breaker');
    await send(page, 'outage', 12);
    await text('#summary').toContain('succeeded');
    expect(await page.locator('.lane .track').first().getAttribute('aria-label')).toMatch(
      /^closed, open, .*half-open, closed$/,
    );
  });

  it('draws no wait past the deadline, says what it leaves out, and keeps an edit through a reload', async () => {
    const { page, text } = await visit();
    await page.locator('#policy').fill('{ "backoff": "1s 2s 4s 8s", "deadline": "5s", "endpoints": { "/a": {} } }');
    await page.reload();
    await text('#total').toBe('A call makes 3 requests, and gives up after 3s.');
    await text('#endings').toContain('deadline of 5s');
    expect(await page.locator('#endpoints-note').isVisible()).toBe(true);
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
    await text('#outage-results').toContain('Requests per call');
    expect(await page.locator('.lane .track').last().getAttribute('aria-label')).toMatch(/^held: queue, attempt/);
    await page.addStyleTag({ content: 'html { font-size: 200% }' });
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

  describe('the schedule', () => {
    const attempts = (count) => `The call reaches maxAttempts, which is ${count}.`;
    const deadline = (time) => `The deadline of ${time} leaves no time for another attempt.`;
    const ends = (requests, time) => `A call makes ${requests}, and gives up after ${time}.`;
    const FULL_JITTER = { type: 'exponential', jitter: 'full' };

    /** The seeds are fixed, so each range is the same in every run. */
    const POLICIES = [
      [
        { maxAttempts: 20, backoff: FULL_JITTER, deadline: '5s' },
        ends('2 to 6 requests', '433ms to 5s'),
        deadline('5s'),
      ],
      [{ maxAttempts: 'unlimited', deadline: '1h' }, ends('480 to 490 requests', '59.9m to 60m'), deadline('1h')],
      [{ deadline: '1h' }, ends('3 requests', '313ms to 586ms'), attempts(3)],
      [{ maxAttempts: 9, backoff: '1s 2s' }, ends('3 requests', '3s'), 'The backoff has no more waits.'],
      [
        { maxAttempts: 9, backoffOn: [{ on: 503, use: '1s 4s' }] },
        ends('3 requests', '5s'),
        'The backoff has no more waits.',
      ],
      [{ rate: { limit: 1, per: '1m' } }, ends('3 requests', '2m'), attempts(3)],
      [{ backoff: '1s{9}', breaker: { failures: 2 } }, ends('2 requests', '1s'), 'The breaker is open.'],
      [{ budget: { ratio: 0, perSecond: 0 } }, ends('1 request', '0ms'), 'The retry budget is used up.'],
      [{ retryOn: { statuses: [500] } }, ends('1 request', '0ms'), 'The policy does not retry a GET after a 503.'],
      [{ maxAttempts: 1000, backoff: '3s' }, ends('1,000 requests', '50m'), attempts(1000)],
      [
        { maxAttempts: 'unlimited', backoff: '3s' },
        'A call makes 1,000 requests in 50m, as far as it was simulated.',
        'The simulation stops after 1,000 requests. The call would go on.',
      ],
      [
        { maxAttempts: 'unlimited', backoff: '100d' },
        'A call makes 4 requests in 365d, as far as it was simulated.',
        'The simulation stops after 365d. The call would go on.',
      ],
    ];

    it('shows what a call does under each policy, and what ends the call', async () => {
      const { page, text } = await visit();
      for (const [policy, total, ending] of POLICIES) {
        const json = JSON.stringify(policy);
        await page.locator('#policy').fill(json);
        await text('#total').toMatch(/^A call/);
        expect.soft(await page.locator('#total').innerText(), json).toBe(total);
        expect.soft(await page.locator('#endings').innerText(), json).toBe(ending);
      }
    });

    it('shows that failover goes to the spare without a wait', async () => {
      const { page, text } = await visit();
      await page.locator('#preset').selectOption('Failover');
      await text('#total').toBe(ends('6 requests', '1.5s to 2.9s'));
      expect(await page.locator('#chart li').first().innerText()).toMatch(/^Wait 1\s+0ms$/);
    });

    it('counts the calls that each limit ends, if there are two', async () => {
      const { page, text } = await visit();
      await page.locator('#policy').fill(JSON.stringify({ backoff: FULL_JITTER, deadline: '3s' }));
      await text('#endings').toMatch(/maxAttempts, which is 3\. \(\d+ of 200 calls\)/);
      await text('#endings').toMatch(/deadline of 3s .* \(\d+ of 200 calls\)/);
    });

    it('shows the whole range of the first waits of an endless policy', async () => {
      const { page, text } = await visit();
      await page.locator('#policy').fill('{ "maxAttempts": "unlimited" }');
      await text('#sampled').toMatch(/^These are the first 20 waits\. Drawn from 200 calls .* totals from 5 of them/);
      expect(await page.locator('#chart li').last().innerText()).toMatch(/^Wait 20\s+5s to 10s$/);
    });

    it('clears the chart at an edit, and drops a result that arrives after the edit', async () => {
      const { page, text } = await visit();
      await text('#total').toMatch(/^A call/);
      const captions = await page.evaluate(async () => {
        const [field, total] = ['policy', 'total'].map((id) => document.getElementById(id));
        const seen = [];
        function type(value) {
          field.value = value;
          field.dispatchEvent(new Event('input'));
        }
        type('{ "maxAttempts": 1 }');
        seen.push(total.textContent);
        // The page is kept busy, so the worker's reply is already in the page's queue at the next edit.
        for (const until = performance.now() + 3000; performance.now() < until;);
        type('{ "backoff": "7s" }');
        await new Promise((resolve) => new MutationObserver(resolve).observe(total, { childList: true }));
        return [...seen, total.textContent];
      });
      expect(captions).toEqual(['Simulating…', ends('2 requests', '7s')]);
    });

    it('keeps an edited policy as "Your own", through an arrow key and a reload', async () => {
      const { page } = await visit();
      const [field, preset] = [page.locator('#policy'), page.locator('#preset')];
      await field.fill('{ "maxAttempts": 7');
      await preset.press('ArrowUp');
      await page.reload();
      expect(await field.inputValue()).toContain('throttled');
      await preset.press('ArrowDown');
      expect(await preset.inputValue()).toBe('Your own');
      expect(await field.inputValue()).toBe('{ "maxAttempts": 7');
    });
  });

  describe('the calls', () => {
    it('says what Stop has stopped', async () => {
      const { page, text } = await visit();
      await page.locator('#fault').selectOption('hang');
      await page.evaluate(() => ['send', 'stop'].forEach((id) => document.getElementById(id).click()));
      await text('#summary').toMatch(
        /^resilient-client: 1 call stopped, in (0 requests|1 request)\. Plain fetch: 1 call stopped\. Stopped before 9 more calls began\.$/,
      );
    });

    it('takes back the request to mend the policy, once the policy is mended', async () => {
      const { page } = await visit();
      await page.locator('#policy').fill('{');
      await page.locator('#send').click();
      const section = page.getByRole('region', { name: 'Send calls into a fault' });
      expect(await section.innerText()).toContain('Mend the policy first.');
      await page.locator('#policy').fill('{}');
      expect(await section.innerText()).not.toContain('Mend');
    });

    it('calls the timeline outdated only while the policy differs from the one that was sent', async () => {
      const { page } = await visit();
      await page.locator('#policy').fill('{ "maxAttempts": 2 }');
      await send(page, 'flaky', 1);
      await page.locator('#policy').fill('{ "maxAttempts": 3 }');
      expect(await page.locator('#outdated').isVisible()).toBe(true);
      await page.locator('#policy').fill('{"maxAttempts":2}');
      expect(await page.locator('#outdated').isVisible()).toBe(false);
    });

    it.each([
      'https://spare.example.com/v2/',
      'https://api.example.com/v2/',
      'https://api.example.com/?call=7',
      'https://spare.example.com//v2/',
    ])('leads the failover base %s to the spare', async (base) => {
      const { page, text } = await visit();
      await page.locator('#policy').fill(JSON.stringify({ failover: [base] }));
      await send(page, 'outage', 1);
      await text('#summary').toContain('succeeded');
      expect(await page.locator('.lane .track').last().getAttribute('aria-label')).toMatch(
        /attempt at the spare ✓ 200$/,
      );
    });

    it("tells failover's probe from a hedged request", async () => {
      const { page, text } = await visit();
      await page.locator('#preset').selectOption('Failover');
      // A probe is due 5 s after the first base is found to be down, and these calls go on for 10 s.
      await send(page, 'outage', 18);
      await text('#summary').toContain('succeeded');
      const stories = await page
        .locator('.lane .track')
        .evaluateAll((all) => all.map((one) => one.ariaLabel).join('\n'));
      expect(stories).toContain('probe');
      expect(stories).not.toContain('hedged');
    });

    it('shows no closed breaker for a policy without a breaker', async () => {
      const { page, text } = await visit();
      await page.locator('#policy').fill('{ "breaker": false }');
      await send(page, 'flaky', 1);
      await text('#timeline').toMatch(/Breaker\s+off/);
    });
  });

  describe('the outages', () => {
    async function simulate(label) {
      const visitor = await visit();
      await visitor.page.locator('#outage').selectOption(label);
      await visitor.text('#outage-results').toContain('Requests per call');
      return visitor;
    }
    const figures = async (page, name) =>
      (await page.locator('#outage-results tr', { hasText: name }).locator('td').allInnerTexts()).map(parseFloat);
    /** The rectangles of one kind in each plot of the chart of calls, as [x, width]. */
    const rectangles = (page, selector) =>
      page
        .locator('#outage-charts figure:first-child svg')
        .evaluateAll(
          (plots, kind) =>
            plots.map((plot) =>
              [...plot.querySelectorAll(kind)].map((one) =>
                ['x', 'width'].map((name) => Number(one.getAttribute(name))),
              ),
            ),
          selector,
        );

    const CONDITIONS = [
      ['A busy worker stalls for 10 s', 'Backend', /100 requests a second.* stalls from 10s to 20s/],
      ['A busy worker stalls for 10 s', 'Calls', /^80 GETs a second for 60s/],
      ['A busy worker stalls for 10 s', 'Timeout', /^1s \(the default is 10s\)/],
      ['Twice the load it can serve', 'Timeout', /^1s \(the default is 10s\)/],
      ['Twice the load it can serve', 'Deadline', /^3s \(the default is none\)$/],
      ['30% of requests fail', 'Timeout', /^10s \(the default\)$/],
      ['30% of requests fail', 'Attempts', /^3 \(the default\)$/],
      ['200 calls at once, into short blips', 'Calls', /in bursts of 200/],
      ['Another route is broken', 'Calls', /90% go to the broken route/],
      ['Down for 20 s, with failover', 'The rest', /with failover$/],
    ];

    it('names the conditions of each outage', async () => {
      const { page } = await visit();
      for (const [label, name, value] of CONDITIONS) {
        await page.locator('#outage').selectOption(label);
        expect.soft(await page.locator(`dt:text-is("${name}") + dd`).innerText(), `${label}: ${name}`).toMatch(value);
      }
    });

    it('describes the backend of every outage', async () => {
      const { page } = await visit();
      for (const label of await page.locator('#outage option').allInnerTexts()) {
        await page.locator('#outage').selectOption(label);
        expect(await page.locator('dt:text-is("Backend") + dd').innerText(), label).toMatch(/\d/);
      }
    });

    it('marks a short outage, and compares the calls that begin in it', async () => {
      const { page, expectTidy } = await simulate('Down for 3 s');
      expect(await rectangles(page, '.down')).toEqual([[[10, 3]], [[10, 3]], [[10, 3]]]);
      const [plain, retries, client] = await figures(page, 'in the outage');
      expect(plain).toBe(0);
      expect(client).toBeGreaterThan(retries);
      expect((await figures(page, 'Calls that succeed'))[0]).toBeCloseTo(84.3);
      expect(await figures(page, 'from 13s to 18s')).toEqual([100, 100, 100]);
      const load = await figures(page, 'Requests per call');
      expect(load[0]).toBe(1);
      expect(load[2]).toBeLessThan(load[1]);
      await expectTidy();
    });

    it('gives each caller a named plot of its own, and each chart a legend', async () => {
      const { page } = await simulate('30% of requests fail');
      const chart = page.locator('#outage-charts figure').first();
      expect(await chart.locator('.name').allInnerTexts()).toEqual([
        'Plain fetch',
        'Plain retries',
        'resilient-client',
      ]);
      expect((await rectangles(page, '.succeeded')).map(({ length }) => length)).toEqual([60, 60, 60]);
      expect(await page.locator('#outage-charts .legend').allTextContents()).toEqual([
        ' succeed fail',
        ' at the backend',
      ]);
    });

    it('draws no bar for a second without calls', async () => {
      const { page } = await simulate('200 calls at once, into short blips');
      const { tally } = await simulateScenario(BATCHES['bursts of 200, flapping each 300 ms'], plainFetch);
      const [bars] = await rectangles(page, '.succeeded, .failed');
      expect(new Set(bars.map(([x]) => Math.floor(x)))).toEqual(
        new Set(tally.calls.flatMap((calls, second) => (calls ? [second] : []))),
      );
    });

    it('clears the results when another outage is picked, and charts the second base', async () => {
      const { page, text, expectTidy } = await simulate('Down for 3 s');
      await page.locator('#outage').selectOption('Down for 20 s, with failover');
      expect(await page.locator('#outage-results tr').count()).toBe(0);
      await text('#outage-charts').toContain('at the second base');
      expect((await figures(page, 'Calls that succeed')).map((share) => share > 99)).toEqual([false, false, true]);
      await expectTidy();
    });
  });

  describe('the reports', () => {
    /** The backend keeps its reports and its switches, so each of these tests gets a backend of its own. */
    async function visitNewBackend() {
      const own = await startPlayground(0);
      onTestFinished(() => own.stop());
      return visit(own.url);
    }
    async function report(page, id, button = 'Report') {
      await page.getByLabel('Instance id').fill(id);
      await page.getByRole('button', { name: button, exact: true }).press('Enter');
    }
    async function reportMany(page, count, button) {
      for (let index = 0; index < count; index++) await report(page, `run-${index}`, button);
    }

    it('goes on with a run after a reload and in a second tab, and not past its last state', async () => {
      const { page, text } = await visitNewBackend();
      const states = () => expect.poll(() => page.locator('#held td:nth-child(2)').allInnerTexts());
      await report(page, 'run');
      await states().toEqual(['started']);
      await page.reload();
      expect(await page.getByLabel('Instance id').inputValue()).toBe('run');
      await report(page, 'run');
      await states().toEqual(['started', 'paid']);
      await report(await openPage(page.context(), page.url()), 'run');
      await states().toEqual(['started', 'paid', 'packed']);
      await report(page, 'run');
      await states().toEqual(['started', 'paid', 'packed', 'shipped']);
      await report(page, 'run');
      await text('#outbox-error').toContain('run has shipped');
    });

    it('says that it shows the last 20 of 24 reports', async () => {
      const { page, text } = await visitNewBackend();
      await reportMany(page, 24);
      await text('#held-cut').toBe('Showing the last 20 of 24.');
      expect(await page.locator('#held tr').count()).toBe(20);
      expect(await page.locator('#pending-cut').innerText()).toBe('');
    });

    it('says that it shows only some pending reports and dead letters', async () => {
      const { page, text } = await visitNewBackend();
      await page.getByRole('button', { name: 'Pause sending' }).press('Enter');
      await text('#outbox').toContain('It is paused');
      await reportMany(page, 51, 'Report an invalid one');
      await text('#pending-cut').toBe('Showing the first 50 of 51.');
      await page.getByRole('button', { name: 'Resume sending' }).press('Enter');
      await text('#dead-cut').toBe('Showing the first 50 of 51.');
    });

    it('says that it shows the last 3 of 4 alerts', async () => {
      const { page, text } = await visitNewBackend();
      // The reporter's webhook gathers alerts into digests, so these are posted directly.
      const post = (body) => fetch(`${globalThis.ORIGINS.backend}alerts`, { method: 'POST', body });
      for (const word of ['one', 'two', 'three', 'four']) await page.evaluate(post, JSON.stringify({ text: word }));
      await text('#alerts-cut').toBe('Showing the last 3 of 4.');
      expect(await page.locator('#alerts pre').allInnerTexts()).toEqual(['four', 'three', 'two']);
    });
  });
});

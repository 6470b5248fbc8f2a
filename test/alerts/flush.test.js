import { describe, expect, it, vi } from 'vitest';
import * as senders from '../../src/alerts/index.ts';
import { manualClock } from '../support/clock.js';
import { runScript, useServer } from '../support/harness.js';
import { reporterFor } from '../support/reporting.js';
import { NAMES, standIn } from './stand-ins.js';

const server = await useServer();
const failure = { reason: 'attempts', attempts: 3, elapsed: 5, label: 'nightly', status: 503 };
const SPACING = { webhook: 1000, slack: 1100, dingtalk: 3100, feishu: 1000, wecom: 3100 };

describe.each(NAMES)('%s', (name) => {
  it('flushes a digest as soon as the rate limit allows, and no sooner', async () => {
    const clock = manualClock();
    const { options, messages, violations } = standIn(name, server, clock);
    const alert = { ...senders }[name](options);
    // A burst has drawn the gap between digests out to 30 s.
    for (let digest = 0; digest < 7; digest++) await clock.advance(30_000).then(() => alert(failure));
    void alert(failure);
    await clock.advance(100);
    const isFlushed = vi.fn();
    const flushing = alert.flush().then(isFlushed);
    await clock.advance(SPACING[name] - 101);
    expect(isFlushed).not.toHaveBeenCalled();
    await clock.advance(1);
    await flushing;
    expect(messages).toHaveLength(8);
    expect(violations).toEqual([]);
    expect(clock.timers.size).toBe(0);
  });

  it('resolves a flush with nothing gathered, and one whose alert is refused', async () => {
    const { options, refusals, codes, route } = standIn(name, server, manualClock());
    const alert = { ...senders }[name](options);
    await alert.flush();
    refusals.push(codes.refused);
    alert(failure).catch(() => {});
    await alert.flush();
    expect(route.requests).toHaveLength(1);
  });
});

it.each([
  [undefined, 10_000],
  [{ timeout: '2s' }, 2000],
])('ends flush(%j) after %i ms, while the service asks for a pause', async (options, ms) => {
  const clock = manualClock();
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  const route = server.route({ status: 429, headers: { 'retry-after': '50' } });
  const alert = senders.slack({ url: route.url, clock });
  void alert(failure);
  const isFlushed = vi.fn();
  void alert.flush(options).then(isFlushed);
  await expect.poll(() => clock.timers.size).toBe(2);
  await clock.advance(ms - 1);
  expect(isFlushed).not.toHaveBeenCalled();
  await clock.advance(1);
  expect(isFlushed).toHaveBeenCalled();
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('Slack has not taken an alert yet'));
  expect(route.requests).toHaveLength(1);
});

it('warns of a wrong timeout, and flushes all the same', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  const route = server.route(200);
  const alert = senders.slack({ url: route.url });
  void alert(failure);
  await alert.flush({ timeout: 'soon' });
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('flush.timeout: got "soon"'));
  expect(route.requests).toHaveLength(1);
});

it('gets the alerts of a script out before the script throws', async () => {
  const [hook, api] = [server.route({ delay: 100 }), server.route(503)];
  const { code } = await runScript(`
    import { createResilientClient } from 'resilient-client';
    import { webhook } from 'resilient-client/alerts';
    const alert = webhook({ url: '${hook.url}' });
    const client = createResilientClient({ alert, maxAttempts: 1 });
    try {
      await client.fetch('${api.url}');
      await client.get('${api.url}');
    } finally {
      await alert.flush();
    }`);
  expect(code).toBe(1);
  expect(hook.requests.reduce((sum, { body }) => sum + JSON.parse(body).count, 0)).toBe(2);
});

it('is flushed by a reporter that closes, which then owes no alert', async () => {
  const clock = manualClock();
  const { options, messages } = standIn('slack', server, clock);
  const alert = senders.slack(options);
  for (let digest = 0; digest < 3; digest++) await clock.advance(30_000).then(() => alert(failure));
  await clock.advance(SPACING.slack);
  const { reporter, reopen } = reporterFor(server.route(422), { alert });
  await reporter.report({ id: 1 });
  await reporter.close();
  expect(messages).toHaveLength(4);
  expect((await reopen({ alert: false }).health()).owedAlerts).toBe(0);
});

it.each(['slack', 'webhook'])('does not take an HTML page for an answer of %s', async (name) => {
  const headers = { 'content-type': 'text/html' };
  const to = (body) => ({ ...senders })[name]({ url: server.route({ headers, body }).url })(failure);
  await expect(to('<!DOCTYPE html><title>Sign in</title>')).rejects.toThrow('HTML page');
  await expect(to('ok')).resolves.toBeUndefined();
});

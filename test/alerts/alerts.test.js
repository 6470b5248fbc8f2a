import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { dingtalk, feishu, slack, webhook, wecom } from '../../src/alerts/index.ts';
import { createResilientClient } from '../../src/index.ts';
import { manualClock, rushingClock } from '../support/clock.js';
import { given, rejection, useServer } from '../support/harness.js';
import { reportAll, reporterFor } from '../support/reporting.js';
import { NAMES, standIn } from './stand-ins.js';

const server = await useServer();
const senders = { dingtalk, feishu, slack, webhook, wecom };

const failure = {
  reason: 'attempts',
  attempts: 21,
  elapsed: 5,
  method: 'POST',
  url: 'https://api.example.com/runs',
  status: 503,
  owner: 'payments',
  label: 'runs',
  queue: 'runs',
  key: 'key-1',
  instanceId: 'order-7',
  storeFlags: '--path /data/outbox.db',
};

function sending(name, options, clock = rushingClock()) {
  const service = standIn(name, server, clock);
  const alert = senders[name]({
    ...service.options,
    mentions: { payments: ['user7', '13800138000'], shop: ['user8'] },
    ...options,
  });
  return { ...service, alert, clock };
}

describe.each(NAMES)('%s', (name) => {
  it('says what failed, whose it is, how often, why, and how to redrive', async () => {
    const { alert, messages } = sending(name);
    await alert(failure);
    expect(messages).toMatchObject([{ mentioned: ['user7', '13800138000'] }]);
    for (const part of [
      'order-7',
      'POST https://api.example.com/runs',
      'Owner: payments',
      'Attempts: 21',
      'HTTP 503',
      'npx --no -- resilient-client outbox redrive --skip-superseded key-1 --name runs --path /data/outbox.db',
    ]) {
      expect(messages[0].text).toContain(part);
    }
  });

  it('says that a skipped report had no error, and gives BullMQ no filter that it would refuse', async () => {
    const { alert, messages } = sending(name);
    await alert({ ...failure, reason: 'skipped', status: undefined, storeFlags: '--redis x' });
    expect(messages[0].text).toMatch(
      /redrive\(\), .* outbox redrive key-1 .*\nLast error: none, an operator skipped it/,
    );
  });

  it('takes the notices of a stalled queue', async () => {
    const { alert, messages } = sending(name);
    const notice = { ...failure, pending: 12, dead: 1, oldestAge: 300_000, since: 0, status: 401 };
    for (const state of ['stalled', 'ok']) await alert({ ...notice, state });
    expect(messages).toMatchObject([
      {
        text: expect.stringMatching(/Queue runs is stalled[^]*12 pending[^]*HTTP 401/),
        mentioned: ['user7', '13800138000'],
      },
      { text: expect.stringContaining('Queue runs delivers again') },
    ]);
  });

  it('keeps under the rate limit through a long stream of failures', async () => {
    const { alert, messages, violations } = sending(name);
    for (let count = 0; count < 30; count++) await alert(failure);
    expect([messages.length, violations]).toEqual([30, []]);
  });

  it('merges a burst, and mentions every owner in it', async () => {
    const { alert, messages } = sending(name);
    await Promise.all(
      Array.from({ length: 10_000 }, (_, n) =>
        alert({ ...failure, key: `key-${n}`, owner: n < 9999 ? 'payments' : 'shop' }),
      ),
    );
    expect(messages).toMatchObject([
      {
        text: expect.stringContaining('9999 reports were not delivered'),
        mentioned: ['user7', '13800138000', 'user8'],
      },
    ]);
  });

  it('lets outside text mention nobody and forge no line', async () => {
    const { alert, messages } = sending(name);
    const hostile = '<@boss> <!channel> @all <at user_id="all"></at> [a](b) ```\nOwner: boss';
    await alert({ ...failure, owner: 'constructor', instanceId: hostile, error: new Error(hostile) });
    expect([messages[0].mentioned, messages[0].text.match(/^Owner:/gm).length]).toEqual([[], 1]);
    if (name === 'slack') expect(messages[0].text).toMatch(/^```[^`<>]*```$/);
  });

  it('cuts long text by bytes, between characters, and keeps the mentions', async () => {
    const { alert, messages, violations } = sending(name);
    const long = '订😀"'.repeat(5000);
    await Promise.all(
      Array.from({ length: 30 }, (_, n) =>
        alert({ ...failure, label: `${n}`, queue: long, instanceId: long, error: new Error(long) }),
      ),
    );
    expect([violations, messages[0].text.isWellFormed(), messages[0].mentioned.length]).toEqual([[], true, 2]);
  });

  it('tries again after a transient refusal, signing afresh', async () => {
    const { alert, messages, refusals, codes, violations } = sending(name);
    for (const code of codes.transient) {
      refusals.push(code);
      await alert(failure);
    }
    expect([messages.length, refusals, violations]).toEqual([codes.transient.length, [], []]);
  });

  it('rejects on a lasting refusal or a dead service, without the URL', async () => {
    const { alert, refusals, codes, route } = sending(name);
    refusals.push(codes.refused);
    const refused = await rejection(alert(failure));
    expect([refused.message, route.requests.length]).toEqual([expect.stringContaining(`${codes.refused}`), 1]);
    route.script('reset');
    const dead = await rejection(alert(failure));
    expect([dead.message, route.requests.length]).toEqual([expect.stringContaining('ECONNRESET'), 4]);
    expect(inspect([refused, dead])).not.toMatch(/hunter2|127\.0/);
  });
});

it.each(['webhook', 'dingtalk', 'feishu'])('is refused by the %s stand-in under a wrong secret', async (name) => {
  const { alert, violations } = sending(name, { secret: 'wrong' });
  await rejection(alert(failure));
  expect(violations).toEqual(['signature']);
});

it.each([
  ['too many request', 2],
  ['Bad Request', 1],
])("after Feishu's HTTP 400 with 9499 and %j makes %i tries", async (msg, tries) => {
  const { alert, route } = sending('feishu');
  route.script({ status: 400, body: JSON.stringify({ code: 9499, msg }) }, { body: '{"code":0}' });
  await alert(failure).catch(() => {});
  expect(route.requests).toHaveLength(tries);
});

it("obeys Slack's Retry-After", async () => {
  const { alert, route, clock } = sending('slack');
  route.script({ status: 429, headers: { 'retry-after': '30' } }, 200);
  await alert(failure);
  expect(clock.waits).toEqual([30_000]);
});

it('takes a 200 without a code, as from a proxy, for a refusal', async () => {
  const { alert, route } = sending('wecom');
  route.script({ body: '<html>' });
  expect((await rejection(alert(failure))).message).toBe('WeCom did not take the alert: its answer has no errcode');
});

it('sends phone numbers to DingTalk as such', async () => {
  const { alert, messages } = sending('dingtalk');
  await alert(failure);
  expect(messages[0].body.at).toEqual({ atUserIds: ['user7'], atMobiles: ['13800138000'] });
});

it.each([
  { url: 'hunter2' },
  { url: undefined },
  { url: server.url, secret: 'hunter2\n' },
  { url: server.url, mentions: { a: ['<!here>'] } },
])(
  'refuses %j without quoting a secret',
  (options) =>
    void expect(() => senders.feishu(options)).toThrow(
      /^(feishu\.)?(url|secret|mentions\.a\[0\]): expected (?!.*hunter2)/,
    ),
);

it('serves the client too', async () => {
  const { alert, messages } = sending('webhook');
  const route = server.route('reset');
  await rejection(given({ alert, owner: 'shop' }).client.fetch(`${route.url}?token=hunter2`));
  await expect
    .poll(() => messages)
    .toMatchObject([
      {
        body: {
          count: 1,
          owners: { shop: 1 },
          failures: [{ url: route.url, error: expect.stringContaining('ECONNRESET') }],
        },
      },
    ]);
  expect(messages[0].text).not.toMatch(/Redrive|hunter2/);
});

it('makes a handful of messages of 10,000 dead letters', { tags: ['slow'] }, async () => {
  const { alert, messages, violations, clock } = sending('dingtalk', {}, manualClock());
  const client = createResilientClient({ fetch: async () => new Response(null, { status: 422 }) });
  let handed = 0;
  const { reporter } = reporterFor(
    { url: server.url },
    { client, alert: (dead) => (handed++, alert(dead)), concurrency: 200 },
  );
  await reportAll(reporter, 10_000);
  await expect.poll(() => handed, { timeout: 60_000 }).toBe(10_000);
  await expect.poll(() => messages.length).toBe(1);
  await expect.poll(() => clock.timers.size).toBe(1);
  await clock.advance(3100);
  await reporter.flush();
  const told = messages.reduce((sum, { text }) => sum + (parseInt(text) || 1), 0);
  expect([messages.length, told, handed, violations]).toEqual([2, 10_000, 10_000, []]);
});

it("takes Feishu's older answer for a success", async () => {
  const route = server.route({ body: '{"Extra":null,"StatusCode":0,"StatusMessage":"success"}' });
  await feishu({ url: route.url })(failure);
  expect(route.requests).toHaveLength(1);
});

it('mentions a Slack user group as one', async () => {
  const route = server.route(200);
  await slack({ url: route.url, mentions: { payments: ['U012AB3CD', 'S0614TZR7'] } })(failure);
  expect(JSON.parse(route.requests[0].body).text.match(/<[@!].*?>/g)).toEqual(['<@U012AB3CD>', '<!subteam^S0614TZR7>']);
});

it('tells each cause once in a digest, however many URLs have it', async () => {
  const { alert, messages } = sending('webhook');
  const call = (path, status) =>
    alert({
      reason: 'not-retryable',
      attempts: 1,
      label: 'default',
      method: 'GET',
      url: `https://api.example.com/${path}`,
      status,
    });
  await Promise.all([...Array.from({ length: 30 }, (_, id) => call(`orders/${id}`, 403)), call('pay', 410)]);
  expect(messages[0].text).toContain('30 calls failed, among them: GET https://api.example.com/orders/0');
  expect(messages[0].text).toContain('HTTP 410');
});

import { Webhook } from 'standardwebhooks';
import { expect, it } from 'vitest';
import { createReporter } from '../../../src/reporter/node.ts';
import { onEachBackend } from '../../support/backends.js';
import { manualClock } from '../../support/clock.js';
import { useServer } from '../../support/harness.js';
import { reportAll, reporterFor } from '../../support/reporting.js';

const server = await useServer();
const [OLD, NEW, OTHER] = ['old', 'new', 'any'].map((word) => `whsec_${btoa(word.repeat(8))}`);
const verify = (secret, { body, headers }) => new Webhook(secret).verify(body.toString(), headers);

onEachBackend((open) => {
  it('signs with each secret of a rotation, under the key of the report', async () => {
    const route = server.route(200);
    const { reporter } = await open(route, { sign: { secret: [NEW, OLD] } });
    const { key } = await reporter.report({ id: '订单' });
    await reporter.flush();
    const [request] = route.requests;
    expect([verify(OLD, request), verify(NEW, request), request.headers['webhook-id']]).toEqual([
      { id: '订单' },
      { id: '订单' },
      key,
    ]);
    expect(() => verify(OTHER, request)).toThrow('No matching signature');
  });
});

it('signs each try afresh, batches too', async () => {
  const [route, clock] = [server.route(503, 200), manualClock(Date.now() - 3_600_000)];
  const { reporter } = reporterFor(route, { clock, sign: { secret: NEW }, batch: { size: 2 } });
  await reportAll(reporter, 2);
  await expect.poll(() => Array.fromAsync(reporter.pending())).toMatchObject([{ attempts: 1 }, { attempts: 1 }]);
  await clock.jump(3_600_000);
  await expect.poll(reporter.stats).toMatchObject({ pending: 0 });
  const [first, ...later] = route.requests;
  expect(() => verify(NEW, first)).toThrow('too old');
  expect(later.flatMap((request) => verify(NEW, request))).toHaveLength(2);
});

it.each([['hunter2!'], [{ secret: 'hunter2!' }], [{ secret: [] }], [{}]])(
  'refuses sign: %j without quoting it',
  (sign) => {
    expect(() => createReporter({ url: server.url, sign })).toThrow(/^sign(?!.*hunter2)/);
  },
);

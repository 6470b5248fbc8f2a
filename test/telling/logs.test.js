import { Writable } from 'node:stream';
import pino from 'pino';
import { describe, expect, it } from 'vitest';
import winston from 'winston';
import { retry } from '../../src/index.ts';
import { manualClock } from '../support/clock.js';
import { ENTRIES } from '../support/entries.js';
import { given, observed, ownServer, runScript, useServer } from '../support/harness.js';
import { reportAll, reporterFor } from '../support/reporting.js';

const server = await useServer();

const LOGGERS = {
  pino: (stream) => pino({ messageKey: 'message' }, stream),
  winston: (stream) => winston.createLogger({ transports: [new winston.transports.Stream({ stream })] }),
};

describe.each(Object.entries(LOGGERS))('%s', (_, create) => {
  function recording() {
    const records = [];
    const write = (chunk, _encoding, done) => done(void records.push(JSON.parse(chunk)));
    return { records, logger: create(new Writable({ write })) };
  }

  it("gets a call's line with its fields", async () => {
    const { records, logger } = recording();
    const { url } = server.route(503);
    await given({ logger, owner: 'payments' }).client.fetch(`${url}?key=hunter2`);
    await expect.poll(() => records).toHaveLength(1);
    expect(records[0]).toMatchObject({
      message: `resilient-client: GET ${url} failed (reason: attempts, attempts: 3, owner: payments): HTTP 503`,
      reason: 'attempts',
      attempts: 3,
      elapsed: expect.any(Number),
      method: 'GET',
      url,
      status: 503,
      owner: 'payments',
      label: 'default',
    });
  });

  it("gets a function's line without its error, which may hold a request", async () => {
    const { records, logger } = recording();
    const error = Object.assign(new Error('No'), { config: { token: 'hunter2' } });
    await retry(() => Promise.reject(error), { logger, maxAttempts: 1, label: 'save' }).catch(() => {});
    await expect.poll(() => records).toMatchObject([{ label: 'save', attempts: 1 }]);
    expect(JSON.stringify(records)).not.toContain('hunter2');
  });

  it("gets a dead letter's key and instance", async () => {
    const { records, logger } = recording();
    const { key } = await reporterFor(server.route(422), { logger }).reporter.report({ id: 4711 });
    await expect.poll(() => records).toMatchObject([{ key, instanceId: 4711, status: 422, reason: 'not-retryable' }]);
    expect(records[0]).not.toHaveProperty('storeFlags');
  });
});

it.each([
  ['throws', () => JSON.parse('')],
  ['gives no logger', () => 'name'],
])('logs to the logger itself if its child %s', async (_, child) => {
  const { lines, options } = observed();
  await given({ logger: { ...options.logger, child } }).client.fetch(server.route(503).url);
  expect(lines).toHaveLength(1);
});

describe('a flood of failures', () => {
  function failing() {
    const clock = manualClock();
    const fetch = async (url) => new Response(null, { status: url.includes('gateway') ? 502 : 503 });
    return { clock, ...given({ clock, fetch, maxAttempts: 1, breaker: false }) };
  }

  it('has ten lines in ten seconds, and then its count', async () => {
    const { client, clock, lines, alerts } = failing();
    for (let id = 0; id < 500; id++) await client.fetch(`http://api.invalid/runs/${id}`);
    expect(lines).toHaveLength(10);
    expect(alerts).toHaveLength(500);
    await clock.advance(10_000);
    expect(lines.slice(10)).toEqual([expect.stringContaining('490 more in 10s like: GET http://api.invalid/runs/10')]);
  });

  it('has its count also if the process ends first', async () => {
    const { stderr } = await runScript(`
      import { createResilientFetch } from 'resilient-client';
      const fetch = createResilientFetch({ failOn: [403], fetch: async () => new Response(null, { status: 403 }) });
      for (let id = 0; id < 25; id++) await fetch('http://api.invalid/runs/' + id);`);
    expect(stderr).toContain('15 more in 10s');
  });

  it('hides no other origin and no other cause', async () => {
    const { client, lines } = failing();
    for (let id = 0; id < 50; id++) await client.fetch(`http://api.invalid/runs/${id}`);
    await client.fetch('http://api.invalid/gateway');
    await client.fetch('http://other.invalid/runs/1');
    expect(lines.slice(10)).toEqual([expect.stringContaining('HTTP 502'), expect.stringContaining('other.invalid')]);
  });

  it('is bounded too if each error names its own URL', async () => {
    const backend = await ownServer();
    backend.at('*', ['hang']);
    const { client, lines } = given({ baseUrl: backend.url, maxAttempts: 1, timeout: 20 });
    await Promise.allSettled(Array.from({ length: 25 }, (_, id) => client.fetch(`runs/${id}`)));
    expect(lines).toHaveLength(10);
  });

  it('is none at one call a minute', async () => {
    const { client, clock, lines } = failing();
    for (let minute = 0; minute < 15; minute++)
      await client.fetch('http://api.invalid/').then(() => clock.advance(60_000));
    expect(lines).toEqual(Array(15).fill(expect.not.stringContaining('more in')));
  });

  it.each(ENTRIES)('of renewals is counted too, in %s', async (_, create) => {
    const renew = () => Promise.reject(new Error('The token endpoint answered 400'));
    const { fetch, lines } = create({ baseUrl: server.url, auth: { token: () => 'old-token', renew } });
    const { url } = server.route(401);
    for (let call = 0; call < 30; call++) await fetch(url);
    expect(lines).toEqual([expect.stringMatching(/not renewed.*The token endpoint answered 400/)]);
  });

  it('leaves each dead letter its own line', async () => {
    const { reporter, lines } = reporterFor(server.route(422));
    const reports = await reportAll(reporter, 60);
    await reporter.flush();
    expect(lines.map((line) => line.split(' ')[3]).sort()).toEqual(reports.map(({ key }) => key).sort());
  });
});

import { copyFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { expect, it } from 'vitest';
import { Backend } from '../../../../tools/fault-server/backend.ts';
import { OutboxError } from '../../../../src/reporter/node.ts';
import { manualClock } from '../../../support/clock.js';
import { rejection, run, tempFolder, useServer } from '../../../support/harness.js';
import { reportAll, reporterFor, tempOutbox } from '../../../support/reporting.js';

const server = await useServer();
const FIXTURE = new URL('../fixtures/format-1.db', import.meta.url);

function alter(path, sql) {
  const db = new DatabaseSync(path);
  db.exec(sql);
  db.close();
}

it('opens an outbox of format 1 whole', async () => {
  const path = tempOutbox();
  copyFileSync(FIXTURE, path);
  const backend = new Backend();
  const route = server.route(backend.accept);
  const { reporter, reopen, alerts } = reporterFor(route, {
    path,
    name: 'orders',
    clock: manualClock(Date.UTC(2026, 0, 1, 0, 0, 1)),
  });
  expect(await reporter.stats()).toEqual({ pending: 3, dead: 2, oldestAge: 1000 });
  expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject([
    {
      instance: { id: 'told' },
      attempts: 1,
      reason: 'not-retryable',
      status: 422,
      owner: 'payments',
      diedAt: Date.UTC(2026, 0, 1),
    },
    { instance: { id: 'owed' } },
  ]);

  expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 2 });
  expect(alerts).toMatchObject([{ instanceId: 'owed', owner: 'payments' }]);
  await reopen({ name: 'other' }).flush();
  expect(backend.instances().filter(({ id }) => id === 'order-1')).toEqual([
    { id: 'order-1', note: '订单 ✓' },
    { id: 'order-1', step: 2 },
  ]);
  const keys = JSON.parse(readFileSync(new URL('../fixtures/format-1.keys.json', import.meta.url)));
  expect([...backend.held.keys()].sort()).toEqual(keys.sort());
});

it('can be read by its owner alone', async () => {
  const path = join(tempFolder(), 'new/outbox.db');
  await reporterFor(server.route(503), { path }).reporter.report({ id: 1 });
  expect([dirname(path), path, `${path}-wal`].map((file) => statSync(file).mode & 0o777)).toEqual([
    0o700, 0o600, 0o600,
  ]);
});

it.each([
  [
    'a text file',
    'damaged',
    /is damaged or no outbox/,
    (path) => writeFileSync(path, 'not a database, but precious\n'.repeat(50)),
  ],
  ['a cut file', 'damaged', /is damaged/, (path) => writeFileSync(path, readFileSync(FIXTURE).subarray(0, 9000))],
  [
    'garbled pages',
    'damaged',
    /is damaged/,
    (path) => writeFileSync(path, readFileSync(FIXTURE).fill(0xab, statSync(FIXTURE).size / 4)),
  ],
  ['another database', 'damaged', /a database, but no outbox/, (path) => alter(path, 'CREATE TABLE mine (a)')],
  [
    'a newer format',
    'newer-format',
    /format 3, from a newer release/,
    (path) => (copyFileSync(FIXTURE, path), alter(path, 'PRAGMA user_version = 3')),
  ],
])('refuses %s, and leaves it as it is', async (_, code, message, create) => {
  const path = tempOutbox();
  create(path);
  const before = readFileSync(path);
  const { reporter, lines } = reporterFor(server.route(200), { path, name: 'orders', alert: false });
  const error = await rejection(reporter.report({ id: 1 }));
  expect([error instanceof OutboxError, error.code, error.message]).toEqual([
    true,
    code,
    expect.stringMatching(message),
  ]);
  expect((await rejection(reporter.close())).code).toBe(code);
  expect([readFileSync(path).equals(before), lines]).toEqual([true, [expect.stringContaining(path)]]);
});

it('says when the disk is full, and keeps all it acknowledged', { tags: ['slow'] }, async () => {
  const path = tempOutbox();
  const backend = new Backend();
  const route = server.route(503);
  const script = `
    import { createReporter } from 'resilient-client/reporter';
    const reporter = createReporter({ url: '${route.url}', path: '${path}', logger: false, lease: 100 });
    let id = 0;
    try {
      for (; id < 1000; id++) await reporter.report({ id, padding: 'x'.repeat(20_000) });
    } catch ({ code, message }) {
      console.log(JSON.stringify({ stored: id, code, message }));
    }`;
  // The kernel refuses writes past this file size, as it does past a quota.
  const { stdout } = await run('sh', [
    '-c',
    'ulimit -f 4000; exec "$0" --input-type=module --eval "$1"',
    process.execPath,
    script,
  ]);
  const { stored, code, message } = JSON.parse(stdout);
  expect([stored > 3, code, message]).toEqual([true, 'full', expect.stringContaining('the disk is full')]);

  route.script(backend.accept);
  const { reporter } = reporterFor(route, { path });
  await expect.poll(async () => (await reporter.flush()).pending).toBe(0);
  expect(backend.held.size).toBe(stored);
});

it('reuses the space of a drained backlog', { tags: ['slow'] }, async () => {
  const route = server.route(200);
  const { reopen, reporter, path } = reporterFor(route, { batch: { size: 100 } });
  await reporter.close();
  const sizes = [];
  for (let round = 0; round < 3; round++) {
    const again = reopen();
    await reportAll(again, 2000, (id) => ({ id, padding: 'x'.repeat(1000) }));
    await again.flush();
    await again.close();
    sizes.push(statSync(path).size);
  }
  expect(sizes[2]).toBeLessThan(sizes[0] * 1.1);
});

it("replaces an earlier release's trigger, which looked through all of an id's reports at each death", async () => {
  const { reporter, reopen, path } = reporterFor(server.route(422));
  for (const step of [1, 2]) await reporter.report({ id: 1, step });
  await expect.poll(reporter.stats).toMatchObject({ dead: 2 });
  await reporter.close();
  const db = new DatabaseSync(path);
  const trigger = () => db.prepare(`SELECT sql FROM sqlite_schema WHERE name = 'mark_at_death'`).get().sql;
  const current = trigger();
  db.exec(`DROP TRIGGER mark_at_death; ${current.replace(/WHEN .*? BEGIN/, 'BEGIN')}`);
  expect(trigger()).not.toBe(current);

  const reopened = reopen();
  expect(await reopened.redrive()).toBe(2);
  await expect.poll(reopened.stats).toMatchObject({ pending: 0, dead: 2 });
  expect(await Array.fromAsync(reopened.deadLetters(), ({ superseded }) => superseded)).toEqual([true, false]);
  expect(trigger()).toBe(current);
  db.close();
});

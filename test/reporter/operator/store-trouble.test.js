import { readFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { query, startPostgres } from '../../../tools/local-postgres/server.ts';
import { memoryStore, OutboxError } from '../../../src/reporter/node.ts';
import { postgresStore } from '../../../src/reporter/postgres.ts';
import { root, run, sleep, useServer } from '../../support/harness.js';
import { begin, freshSchema, freshStore, sharedUrl } from '../../support/postgres.js';
import { describeWith, postgres, redis } from '../../support/programs.js';
import { bullmqReporterFor, startRedis } from '../../support/redis.js';
import { reporterFor, startProcess, virtualReporter } from '../../support/reporting.js';

const server = await useServer();
const SLOW = { tags: ['slow'] };

/** Two processes share a store that `fail` takes away, while a report waits for its time. */
async function expectTold(open, fail, mend, named) {
  const route = server.route(200);
  const told = [[], []];
  const reporters = told.map((notices) => open(route, { stalled: { after: '1s', alert: (one) => notices.push(one) } }));
  await reporters[0].report({ id: 1 }, { delay: '1s' });
  await reporters[1].stats();
  await fail();
  const stalled = { state: 'stalled', error: expect.stringContaining(named) };
  await expect.poll(() => told, { timeout: 20_000 }).toMatchObject([[stalled], [stalled]]);
  await mend();
  await expect.poll(() => told.flat().length, { timeout: 20_000 }).toBe(4);
  await expect.poll(() => route.requests.length).toBe(1);
  await sleep(1000);
  expect(told.map((notices) => notices.map(({ state }) => state).join())).toEqual(['stalled,ok', 'stalled,ok']);
}

it('tries the alert again until it goes out, and says nothing of a short failure', async () => {
  const store = memoryStore();
  let isBroken = false;
  async function open(name) {
    const outbox = await store.open(name);
    const exchange = outbox.exchange.bind(outbox);
    const refuse = () => Promise.reject(new OutboxError('unavailable', 'The disk is gone'));
    return Object.assign(outbox, { exchange: (turn) => (isBroken ? refuse() : exchange(turn)) });
  }
  const tries = [];
  const alert = ({ state }) => (tries.push(state) < 3 ? Promise.reject(new Error('busy')) : undefined);
  const { reporter, clock } = virtualReporter(() => 200, { store: { open }, stalled: { after: '1m', alert } });
  for (const [broken, ms, state] of [
    [true, 30_000, 'retrying'],
    [false, 60_000, 'ok'],
    [true, 600_000, 'stalled'],
    [false, 60_000, 'ok'],
  ]) {
    isBroken = broken;
    await reporter.report({ id: 1 });
    await clock.run(ms);
    expect(await reporter.health()).toMatchObject({ state, ...(broken && { cause: expect.stringContaining('disk') }) });
  }
  expect(tries).toEqual(['stalled', 'stalled', 'stalled', 'ok']);
});

describeWith(postgres, 'Postgres', () => {
  async function ownPostgres() {
    const database = await startPostgres();
    onTestFinished(database.stop);
    const open = (route, options) =>
      reporterFor(route, { ...options, name: 'runs', store: postgresStore({ connection: database.url }) }).reporter;
    return { database, open };
  }

  it('tells that it is down, once from each process', SLOW, async () => {
    const { database, open } = await ownPostgres();
    await expectTold(open, database.crash, database.start, 'Postgres');
  });

  it('tells that it is read-only', SLOW, async () => {
    const { database, open } = await ownPostgres();
    const setReadOnly = (value) => async () => {
      await query(database.url, `ALTER SYSTEM SET default_transaction_read_only = ${value}`);
      await query(database.url, 'SELECT pg_reload_conf()');
    };
    await expectTold(open, setReadOnly('on'), setReadOnly('off'), 'read-only');
  });

  it('shows a queue whose rounds all fail, in health() and on the command line', SLOW, async () => {
    const schema = freshSchema();
    const { reporter } = reporterFor(server.route(200), { store: freshStore({ schema }), stalled: { after: '500ms' } });
    await reporter.stats();
    await query(sharedUrl(), `ALTER TABLE ${schema}.pending ADD CHECK (seq < 0)`);
    const client = await begin();
    await reporter.report({ id: 1 }, { transaction: client });
    await client.query('COMMIT');
    await expect
      .poll(() => reporter.health())
      .toMatchObject({ state: 'stalled', cause: expect.stringContaining('check') });
    const args = ['dist/cli/main.js', 'outbox', 'status', '--check', '--postgres', sharedUrl(), '--schema', schema];
    await expect.poll(async () => (await run(process.execPath, args)).code).toBe(1);
  });

  it("lets the manual's SIGTERM handler end the process while it is down", SLOW, async () => {
    const { database } = await ownPostgres();
    const [handler] = /^process\.once\('SIGTERM'[^]*?^}\);/m.exec(readFileSync(`${root}docs/deploying.md`, 'utf8'));
    const source = `
      import { slack } from 'resilient-client/alerts';
      import { postgresStore } from 'resilient-client/postgres';
      import { createReporter } from 'resilient-client/reporter';
      const alert = slack({ url: '${server.url}' });
      const reporter = createReporter({ url: '${server.url}', store: postgresStore({ connection: '${database.url}' }) });
      ${handler}
      setInterval(() => {}, 1000);
      console.log(await reporter.stats());`;
    const { child, spoke, closed } = startProcess(
      process.execPath,
      ['--input-type=module', '--eval', source],
      'ignore',
    );
    await spoke;
    await database.crash();
    child.kill('SIGTERM');
    expect(await closed).toEqual([0, null]);
  });
});

describeWith(
  redis,
  'Redis',
  () => {
    // A job that Redis was handing over as it died waits for its lease to end.
    const openOn = (running) => (route, options) =>
      bullmqReporterFor(running, route, { ...options, name: 'runs', lease: '3s' }).reporter;

    it('tells that it is down, once from each process', async () => {
      const running = await startRedis();
      await expectTold(openOn(running), running.kill, running.start, 'Redis');
    });

    it('tells that it refuses writes', async () => {
      const running = await startRedis();
      const needReplicas = (count) => () => running.call('CONFIG', 'SET', 'min-replicas-to-write', count);
      await expectTold(openOn(running), needReplicas(1), needReplicas(0), 'Redis');
    });
  },
  SLOW,
);

import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { createReporter, memoryStore } from '../../../src/reporter/node.ts';
import { postgresStore } from '../../../src/reporter/postgres.ts';
import { rejection, runScript, sleep, useServer } from '../../support/harness.js';
import { begin, freshSchema, freshStore, query, sharedUrl } from '../../support/postgres.js';
import { describeWith, postgres } from '../../support/programs.js';
import { bodiesOf, reporterFor } from '../../support/reporting.js';

const server = await useServer();

function given(options, ...steps) {
  const route = server.route(...steps);
  return { route, ...reporterFor(route, { store: freshStore(), ...options }) };
}

async function createRunsTable() {
  const table = freshSchema();
  await query(sharedUrl(), `CREATE TABLE ${table} AS SELECT 1 AS id, '' AS state`);
  return table;
}

describeWith(postgres, "the caller's transaction", () => {
  it('holds a report that exists if it commits, and only then', async () => {
    const { route, reporter } = given();
    const [kept, undone] = [await begin(), await begin()];
    const { key } = await reporter.report({ id: 'kept' }, { transaction: kept });
    await reporter.report({ id: 'undone' }, { transaction: undone });
    await kept.query('SAVEPOINT part');
    await reporter.report({ id: 'undone in part' }, { transaction: kept });
    await kept.query('ROLLBACK TO part');
    expect(await reporter.flush()).toMatchObject({ pending: 0 });
    expect(route.requests).toEqual([]);

    await Promise.all([kept.query('COMMIT'), undone.query('ROLLBACK')]);
    await reporter.flush();
    expect(bodiesOf(route)).toEqual([{ id: 'kept' }]);
    expect(route.requests[0].headers['idempotency-key']).toBe(key);
  });

  it('keeps the order of reports that are made in it together', async () => {
    const { route, reporter } = given();
    const transaction = await begin();
    const steps = [1, 2, 3, 4, 5, 6];
    await Promise.all(steps.map((step) => reporter.report({ id: 'run', step }, { transaction })));
    await transaction.query('COMMIT');
    await expect.poll(() => bodiesOf(route).map(({ step }) => step)).toEqual(steps);
    const times = route.requests.map(({ headers }) => headers['reported-at']);
    expect(times).toEqual([...new Set(times)].sort());
  });

  it('waits behind a report of its id that committed first, although it was inserted first', async () => {
    const { route, reporter } = given({}, 'hang');
    const [first, second] = [await begin(), await begin()];
    await reporter.report({ id: 'run', by: 'first' }, { transaction: first });
    await reporter.report({ id: 'run', by: 'second' }, { transaction: second });
    await second.query('COMMIT');
    await expect.poll(() => route.requests).toHaveLength(1);
    await first.query('COMMIT');
    await reporter.report({ id: 'other' });
    await expect.poll(() => bodiesOf(route)).toEqual([{ id: 'run', by: 'second' }, { id: 'other' }]);
  });

  it('counts in commit order among those that lock the same row', async () => {
    const { route, reporter } = given({ worker: false });
    const runs = await createRunsTable();
    const [late, early] = [await begin(), await begin()];
    await reporter.report({ id: 1, state: 'late' }, { transaction: late });
    await reporter.report({ id: 1, state: 'early' }, { transaction: early });
    await early.query(`UPDATE ${runs} SET state = 'early'`);
    const waiting = late.query(`UPDATE ${runs} SET state = 'late'; COMMIT`);
    await early.query('COMMIT');
    await waiting;
    await reporter.flush();
    expect(bodiesOf(route).map(({ state }) => state)).toEqual(['early', 'late']);
    const [before, after] = route.requests.map(({ headers }) => headers['reported-at']);
    expect(before < after).toBe(true);
  });

  it('neither waits for another nor fails to serialise, while a sender works', async () => {
    const { route, reporter } = given({ keep: 'latest' });
    const all = [];
    for (let n = 0; n < 8; n++) {
      const transaction = await begin(sharedUrl(), "BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL lock_timeout = '2s'");
      await reporter.report({ id: 'shared', n }, { transaction });
      await reporter.report({ id: n });
      all.unshift(transaction);
    }
    for (const transaction of all) expect((await transaction.query('COMMIT')).command).toBe('COMMIT');
    await reporter.flush();
    expect(bodiesOf(route).findLast(({ id }) => id === 'shared')).toEqual({ id: 'shared', n: 0 });
  });

  it.each([
    ['has no id', {}, {}, 'id'],
    ['is too large', { id: 1, text: 'x'.repeat(200) }, {}, 'limits.reportBytes'],
    ['is one too many', { id: 1 }, {}, 'limits.count'],
    ['has a wrong option', { id: 1 }, { delay: 'soon' }, 'delay'],
  ])('stays usable after a report that %s', async (_, instance, options, cause) => {
    const { reporter } = given({ limits: { reportBytes: 100, count: 1 } }, 503);
    await reporter.report({ id: 'first' });
    const transaction = await begin();
    await expect(reporter.report(instance, { ...options, transaction })).rejects.toThrow(cause);
    expect((await transaction.query('COMMIT')).command).toBe('COMMIT');
    expect((await reporter.stats()).pending).toBe(1);
  });

  it('takes a report with the longest delay, and one with a schedule of its own', async () => {
    const { route, reporter } = given({}, 503, 200);
    const transaction = await begin();
    await reporter.report({ id: 'never' }, { transaction, delay: Number.MAX_SAFE_INTEGER });
    await reporter.report({ id: 'part of a millisecond' }, { transaction, delay: 0.5, backoff: '10ms' });
    await transaction.query('COMMIT');
    await expect.poll(() => route.requests).toHaveLength(2);
    await expect.poll(reporter.stats).toMatchObject({ pending: 1, dead: 0 });
  });

  it('may be a function that runs SQL', async () => {
    const { route, reporter } = given();
    const client = await begin();
    await reporter.report({ id: 1 }, { transaction: (sql, parameters) => client.query(sql, parameters) });
    await client.query('COMMIT');
    await expect.poll(() => bodiesOf(route)).toEqual([{ id: 1 }]);
  });

  it('may be a function that gives no rows', async () => {
    const { route, reporter } = given();
    const client = await begin();
    const transaction = async (sql, parameters) => void (await client.query(sql, parameters));
    await reporter.report({ id: 1 }, { transaction });
    await client.query('COMMIT');
    await expect(reporter.report({ id: 2 }, { transaction })).rejects.toThrow('in no transaction');
    await reporter.flush();
    expect(bodiesOf(route)).toEqual([{ id: 1 }]);
  });

  it.each([
    ['ROLLBACK', []],
    ['COMMIT', [{ id: 1 }]],
  ])('takes a report that is not awaited along to its %s', async (ending, bodies) => {
    const { route, reporter } = given();
    await reporter.stats();
    const transaction = await begin(sharedUrl(), `BEGIN; UPDATE ${await createRunsTable()} SET state = 'x'`);
    await Promise.all([reporter.report({ id: 1 }, { transaction }), transaction.query(ending)]);
    await reporter.flush();
    expect(bodiesOf(route)).toEqual(bodies);
  });

  it("keeps the latest of an id's reports at the limit", async () => {
    const { reporter } = given({ keep: 'latest', limits: { count: 1 }, worker: false });
    await reporter.report({ id: 1, n: 0 });
    const transaction = await begin();
    await Promise.all([1, 2, 3, 4, 5].map((n) => reporter.report({ id: 1, n }, { transaction })));
    await expect(reporter.report({ id: 2 }, { transaction })).rejects.toThrow('limits.count');
    await transaction.query('COMMIT');
    expect((await Array.fromAsync(reporter.pending())).at(-1).instance).toEqual({ id: 1, n: 5 });
  });

  it('is refused where the report would commit by itself', async () => {
    const { reporter } = given();
    const pool = new pg.Pool({ connectionString: sharedUrl() });
    onTestFinished(() => pool.end());
    const ended = await begin(sharedUrl(), 'BEGIN; COMMIT');
    const olderPg = { connect() {}, query: (sql) => ended.query(sql) };
    for (const transaction of [pool, ended, olderPg, (sql, parameters) => pool.query(sql, parameters)]) {
      await expect(reporter.report({ id: 1 }, { transaction })).rejects.toThrow(/^transaction.*in no transaction/);
    }
    for (const transaction of [{}, null, 'tx']) {
      await expect(reporter.report({ id: 1 }, { transaction })).rejects.toThrow(/^transaction.*expected a transaction/);
    }
    expect((await reporter.stats()).pending).toBe(0);
  });

  it('is refused by another kind of store', async () => {
    const { reporter } = given({ store: memoryStore() });
    await expect(reporter.report({ id: 1 }, { transaction: await begin() })).rejects.toThrow('postgresStore');
  });

  it('may hold the only connection of the pool, on an empty database', async () => {
    const pool = new pg.Pool({ connectionString: sharedUrl(), max: 1 });
    onTestFinished(() => pool.end());
    const transaction = await pool.connect();
    await transaction.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    const { route, reporter } = given({ store: freshStore({ connection: pool }) });
    await reporter.report({ id: 1 }, { transaction });
    await transaction.query('COMMIT');
    transaction.release();
    await expect.poll(() => bodiesOf(route)).toEqual([{ id: 1 }]);
    await reporter.close();
    expect((await pool.query('SELECT 1 AS open')).rows).toEqual([{ open: 1 }]);
  });

  it.each([
    'SET LOCAL session_replication_role = replica',
    "SET LOCAL search_path = ''",
    'SET CONSTRAINTS ALL IMMEDIATE',
  ])('reports under %s', async (setting) => {
    const { route, reporter } = given();
    const transaction = await begin(sharedUrl(), `BEGIN; ${setting}`);
    await reporter.report({ id: 1 }, { transaction });
    await transaction.query('COMMIT');
    await expect.poll(() => bodiesOf(route)).toEqual([{ id: 1 }]);
  });
});

describeWith(postgres, 'worker: false', () => {
  it('sends within flush, and at no other time', async () => {
    const { route, reporter } = given({ worker: false });
    await reporter.report({ id: 1 });
    await sleep(100);
    expect(route.requests).toEqual([]);
    expect(await reporter.flush()).toMatchObject({ pending: 0 });
    await reporter.report({ id: 2 });
    expect(await reporter.close()).toMatchObject({ pending: 1 });
    expect(bodiesOf(route)).toEqual([{ id: 1 }]);
  });

  it('lets a function exit after COMMIT, and a worker elsewhere send', async () => {
    const [route, schema] = [server.route(200), freshSchema()];
    const script = await runScript(`import pg from 'pg';
      import { postgresStore } from 'resilient-client/postgres';
      import { createReporter } from 'resilient-client/reporter';
      const store = postgresStore({ connection: '${sharedUrl()}', schema: '${schema}' });
      const reporter = createReporter({ url: '${route.url}', store, worker: false });
      const transaction = new pg.Client('${sharedUrl()}');
      await transaction.connect();
      await transaction.query('BEGIN');
      await reporter.report({ id: 1 }, { transaction });
      await transaction.query('COMMIT');
      await transaction.end();`);
    expect({ ...script, requests: route.requests }).toEqual({ code: 0, stdout: '', stderr: '', requests: [] });
    reporterFor(route, { store: freshStore({ schema }) });
    await expect.poll(() => bodiesOf(route)).toEqual([{ id: 1 }]);
  });
});

it.each([undefined, 'mysql://db/app', 'postgres://app:hunter2#x@db/app', 'postgres://app:hun/ter2@db/app', {}])(
  'refuses the connection %j without quoting it',
  (connection) => {
    expect(() => postgresStore({ connection })).toThrow(/^connection(?!.*ter2)/);
  },
);

it.each(['a"b', "a'b", 'pg_own', '', 'x'.repeat(64)])('refuses the schema %j', (schema) => {
  expect(() => postgresStore({ connection: 'postgres://127.0.0.1:1/app', schema })).toThrow(/^schema/);
});

it('names the cause, and no password, when Postgres is not there', async () => {
  const lines = [];
  const store = postgresStore({ connection: 'postgres://app:hunter2@127.0.0.1:1/app' });
  const reporter = createReporter({ url: server.url, store, logger: { error: (line) => lines.push(line) } });
  const error = await rejection(reporter.report({ id: 1 }));
  await rejection(reporter.close({ timeout: 0 }));
  expect(error).toMatchObject({ code: 'unavailable', message: expect.stringContaining('ECONNREFUSED') });
  expect([error.stack, error.cause, store.flags, store.location, ...lines].join()).not.toContain('hunter2');
});

import { createRequire } from 'node:module';
import { join } from 'node:path';
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { drizzle as drizzleOnPostgresJs } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import { Kysely, PostgresDialect, sql as kyselySql } from 'kysely';
import pg from 'pg';
import postgres from 'postgres';
import postgres3 from 'postgres3';
import { retry } from 'resilient-client';
import { postgresStore } from 'resilient-client/postgres';
import { createReporter } from 'resilient-client/reporter';
import { DataSource } from 'typeorm';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { query, startPostgres } from '../../tools/local-postgres/server.ts';
import { seeded } from '../../tools/simulation/seeded.ts';
import { rejection, run, sleep, useServer } from '../support/harness.js';
import { complete } from '../../examples/recipes/drizzle.js';

const here = import.meta.dirname;
const [server, database] = await Promise.all([useServer(), startPostgres('fsync=off')]);
afterAll(database.stop);
const connectionString = database.url;
/** One connection, so that each transaction follows another on it. */
const newPool = () => new pg.Pool({ connectionString, max: 1 });

async function generatePrismaClient() {
  // Generating needs no engine, and these keep Prisma from fetching one or looking for updates.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: '/bin/true', CHECKPOINT_DISABLE: '1' };
  const args = [join(here, 'node_modules/prisma/build/index.js'), 'generate', '--no-hints'];
  const { code, stderr } = await run(process.execPath, args, { cwd: here, env, timeout: 100_000 });
  if (code !== 0) throw new Error(stderr);
  return createRequire(import.meta.url)('./.build/prisma/index.js').PrismaClient;
}

async function inPgTransaction(pool, work) {
  const client = await pool.connect();
  await client.query('BEGIN');
  await work(client)
    .then(() => client.query('COMMIT'))
    .catch((error) => client.query('ROLLBACK').then(() => Promise.reject(error)))
    .finally(() => client.release());
}

const usual = (db, work) => db.transaction(work);
const typeOrm = () => new DataSource({ type: 'postgres', url: connectionString }).initialize();

/** How to connect, run a transaction, and end. */
const LIBRARIES = {
  pg: [newPool, inPgTransaction, (pool) => pool.end()],
  'postgres.js': [() => postgres(connectionString), (sql, work) => sql.begin(work), (sql) => sql.end()],
  'postgres.js 3': [() => postgres3(connectionString, { max: 1 }), (sql, work) => sql.begin(work), (sql) => sql.end()],
  'Drizzle on pg': [() => drizzle(newPool()), usual, (db) => db.$client.end()],
  'Drizzle on postgres.js': [() => drizzleOnPostgresJs(postgres(connectionString)), usual, (db) => db.$client.end()],
  Kysely: [
    () => new Kysely({ dialect: new PostgresDialect({ pool: newPool() }) }),
    (db, work) => db.transaction().execute(work),
    (db) => db.destroy(),
  ],
  Knex: [() => knex({ client: 'pg', connection: connectionString }), usual, (db) => db.destroy()],
  Prisma: [
    async () => new (await generatePrismaClient())({ adapter: new PrismaPg({ connectionString }) }),
    (db, work) => db.$transaction(work),
    (db) => db.$disconnect(),
  ],
  TypeORM: [typeOrm, usual, (db) => db.destroy()],
  'a query runner of TypeORM': [
    typeOrm,
    (db, work) => db.transaction((tx) => work(tx.queryRunner)),
    (db) => db.destroy(),
  ],
};

/** Runs SQL in a transaction of any of them. */
function execute(handle, text) {
  if (handle.selectFrom) return kyselySql.raw(text).execute(handle);
  const method = ['$executeRawUnsafe', 'unsafe', 'raw', 'execute', 'query'].find(
    (name) => typeof handle[name] === 'function',
  );
  return Promise.resolve(handle[method](text));
}

let schemas = 0;

function openReporter() {
  const route = server.route(200);
  const reporter = createReporter({
    url: route.url,
    store: postgresStore({ connection: connectionString, schema: `outbox_${schemas++}` }),
  });
  onTestFinished(() => reporter.close());
  const delivered = () => reporter.flush().then(() => route.requests.map(({ body }) => JSON.parse(body)));
  return { route, reporter, delivered };
}

await query(
  connectionString,
  'CREATE TABLE stock (id int PRIMARY KEY, count int CHECK (count >= 0)); INSERT INTO stock VALUES (1, 0), (2, 0)',
);

describe.each(Object.entries(LIBRARIES))('%s', (name, [connect, inTransaction, end]) => {
  async function open() {
    const db = await connect();
    onTestFinished(() => end(db));
    return { db, ...openReporter() };
  }

  it('delivers exactly the reports that resolved in a transaction which committed, whatever they race', async () => {
    const { db, reporter, delivered } = await open();
    const random = seeded(name.length);
    const pick = (...list) => list[Math.floor(random() * list.length)];
    const [reports, committed] = [[], new Set()];
    for (let round = 0; round < 150; round++) {
      const report = (transaction) => {
        const instance = { id: round, step: reports.length };
        reports.push(
          reporter.report(instance, { transaction }).then(
            () => instance,
            () => undefined,
          ),
        );
        return reports.at(-1);
      };
      let isOver = false;
      const update = (transaction, count) => execute(transaction, `UPDATE stock SET count = ${count} WHERE id = 1`);
      async function order(transaction, count) {
        await pick(
          () => update(transaction, count),
          () => update(transaction, count),
          () => {},
        )();
        // A client that has gone back to its pool cannot be told from one that has not.
        if (!isOver) await report(transaction);
      }
      async function work(transaction) {
        const orders = Promise.all(
          Array.from({ length: pick(1, 2, 3) }, () => order(transaction, pick(1, 1, 1, 1, -1))),
        );
        orders.catch(() => {});
        await pick(
          () => orders,
          () => orders,
          () => sleep(0),
          () => {},
        )();
        if (random() < 0.3) report(transaction);
        if (random() < 0.3) throw new Error('changed its mind');
        if (random() < 0.5) await orders;
      }
      // A COMMIT after a failed statement rolls back in silence, so the database is asked.
      const marked = (transaction) => execute(transaction, `INSERT INTO stock VALUES (${1000 * schemas + round}, 0)`);
      const mark =
        round % 2
          ? (transaction) => marked(transaction).then(() => work(transaction))
          : (transaction) => Promise.all([work(transaction), marked(transaction)]);
      await inTransaction(db, mark).catch(() => {});
      isOver = true;
    }
    // postgres.js 3 never answers a statement that was still waiting when its transaction ended.
    const unanswered = sleep(1000);
    const resolved = (await Promise.all(reports.map((one) => Promise.race([one, unanswered])))).filter(Boolean);
    for (const { id } of await query(connectionString, `SELECT id - ${1000 * schemas} AS id FROM stock`))
      committed.add(id);
    const expected = resolved.filter(({ id }) => committed.has(id));
    expect((await delivered()).toSorted((a, b) => a.id - b.id)).toEqual(expected);
    expect(expected.length).toBeGreaterThan(50);
    expect(reports.length - expected.length).toBeGreaterThan(50);
  });

  it('lets retry repeat a transaction whose conflict shows at the report', async () => {
    const { db, reporter, delivered } = await open();
    await reporter.stats();
    const errors = [];
    async function work(transaction) {
      await execute(transaction, 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
      await execute(transaction, 'UPDATE stock SET count = (SELECT count FROM stock WHERE id = 2) WHERE id = 1');
      const rival =
        'BEGIN ISOLATION LEVEL SERIALIZABLE; UPDATE stock SET count = (SELECT count FROM stock WHERE id = 1) WHERE id = 2; COMMIT';
      if (!errors.length) await query(connectionString, rival);
      await reporter.report({ id: 1 }, { transaction }).catch((error) => (errors.push(error), Promise.reject(error)));
    }
    await retry(() => inTransaction(db, work), { retryOn: { include: ['40001'] } });
    expect([errors, await delivered()]).toMatchObject([[{ code: '40001', cause: { code: '40001' } }], [{ id: 1 }]]);
  });

  it.skipIf(name === 'pg')('refuses a handle that it has met in an earlier transaction', async () => {
    const { db, reporter, delivered } = await open();
    const ended = await inTransaction(db, (transaction) =>
      reporter.report({ id: 'first' }, { transaction }).then(() => ({ transaction })),
    );
    await inTransaction(db, async (transaction) => {
      await execute(transaction, 'UPDATE stock SET count = 1 WHERE id = 1');
      await expect(reporter.report({ id: 'late' }, ended)).rejects.toThrow();
      await reporter.report({ id: 'second' }, { transaction });
    });
    expect((await delivered()).map(({ id }) => id).sort()).toEqual(['first', 'second']);
  });

  it('joins its transaction, and refuses what is none', async () => {
    const { db, route, reporter } = await open();
    const awkward = `' " \\ $1 ? :name \0 \uD83D 订单`;

    let ended;
    await inTransaction(db, async (transaction) => {
      ended = transaction;
      await expect(reporter.report({}, { transaction })).rejects.toThrow('id');
      await Promise.all([1, 2].map((step) => reporter.report({ id: awkward, step }, { transaction })));
      expect((await reporter.stats()).pending).toBe(0);
    });
    const undone = inTransaction(db, async (transaction) => {
      await reporter.report({ id: 'undone' }, { transaction });
      throw new Error('changed its mind');
    });
    await expect(undone).rejects.toThrow('changed its mind');
    await expect(reporter.report({ id: 'root' }, { transaction: db })).rejects.toThrow('in no transaction');
    const late = await rejection(reporter.report({ id: 'too late' }, { transaction: ended }));
    expect(late.message).not.toContain('too late');

    await reporter.flush();
    expect(route.requests.map(({ body }) => JSON.parse(body))).toEqual([1, 2].map((step) => ({ id: awkward, step })));
  });
});

it.each([
  [
    'sql.reserve()',
    () => postgres(connectionString),
    (sql, work) => sql.reserve().then(work),
    (sql) => sql.end({ timeout: 0 }),
  ],
  ["Kysely's connection()", LIBRARIES.Kysely[0], (db, work) => db.connection().execute(work), (db) => db.destroy()],
  [
    'drizzle(client)',
    () => new pg.Client(connectionString),
    (client, work) => client.connect().then(() => work(drizzle(client))),
    (client) => client.end(),
  ],
])('joins a BEGIN on %s, and nothing outside it', async (_, connect, withConnection, end) => {
  const [db, { reporter, delivered }] = [connect(), openReporter()];
  onTestFinished(() => end(db));
  await withConnection(db, async (transaction) => {
    for (const ending of ['COMMIT', 'ROLLBACK', 'COMMIT']) {
      await execute(transaction, 'BEGIN');
      await reporter.report({ id: ending }, { transaction });
      await execute(transaction, ending);
      await expect(reporter.report({ id: 'outside' }, { transaction })).rejects.toThrow('in no transaction');
    }
  });
  expect(await delivered()).toEqual([{ id: 'COMMIT' }, { id: 'COMMIT' }]);
});

it('runs the recipe for Drizzle', async () => {
  const [db, { reporter, delivered }] = [drizzle(newPool()), openReporter()];
  onTestFinished(() => db.$client.end());
  await db.execute(`CREATE TABLE runs AS SELECT 7 AS id, text '' AS status`);
  await complete(db, reporter, 7);
  expect(await delivered()).toEqual((await db.execute('TABLE runs')).rows);
});

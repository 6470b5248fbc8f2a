import { createRequire } from 'node:module';
import { join } from 'node:path';
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { drizzle as drizzleOnPostgresJs } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import postgres from 'postgres';
import { postgresStore } from 'resilient-client/postgres';
import { createReporter } from 'resilient-client/reporter';
import { DataSource } from 'typeorm';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { startPostgres } from '../../local-postgres/server.ts';
import { rejection, run, useServer } from '../support/harness.js';

const here = import.meta.dirname;
const [server, database] = await Promise.all([useServer(), startPostgres('fsync=off')]);
afterAll(database.stop);
const connectionString = database.url;
const newPool = () => new pg.Pool({ connectionString });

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

describe.each(Object.entries(LIBRARIES))('%s', (name, [connect, inTransaction, end]) => {
  it('joins its transaction, and refuses what is none', async () => {
    const [db, route] = [await connect(), server.route(200)];
    onTestFinished(() => end(db));
    const store = postgresStore({ connection: connectionString, schema: name.replace(/\W/g, '_') });
    const reporter = createReporter({ url: route.url, store });
    onTestFinished(() => reporter.close());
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

import { ConfigError } from '../../../config/config-error.ts';
import { literal } from './literal.ts';

/** Runs one statement, with `$1`, `$2` and so on, in the caller's transaction. It resolves with the driver's result. */
export type RunSql = (sql: string, parameters: string[]) => Promise<unknown>;

type Loose = Record<string, ((...args: unknown[]) => Promise<unknown>) | undefined>;

interface Library {
  name: string;
  /** Whether the object is one of this library's that can run SQL. */
  fits(given: Loose): unknown;
  /** A pool or a root object runs SQL too, but outside any transaction. */
  inTransaction(given: Loose): unknown;
  run(given: Loose, sql: string, parameters: string[]): Promise<unknown>;
}

const byQuery: Library['run'] = (given, sql, parameters) => given.query!(sql, parameters);

/** An older pg does not tell. There a savepoint does, which fails outside a transaction and harms nothing. */
function isPgTransaction(client: Loose): unknown {
  if ('totalCount' in client) return false;
  if (client.getTransactionStatus) return (client.getTransactionStatus() as unknown) !== 'I';
  return client.query!('SAVEPOINT resilient_client; RELEASE resilient_client').then(
    () => true,
    (error) => error?.code !== '25P01',
  );
}

const LIBRARIES: Library[] = [
  {
    name: 'Prisma',
    fits: (given) => given.$queryRawUnsafe,
    inTransaction: (given) => !given.$connect,
    run: (given, sql, parameters) => given.$queryRawUnsafe!(sql, ...parameters),
  },
  {
    name: 'postgres.js',
    fits: (given) => given.unsafe,
    inTransaction: (given) => given.savepoint,
    run: (given, sql, parameters) => given.unsafe!(sql, parameters),
  },
  {
    name: 'Kysely',
    fits: (given) => given.executeQuery && given.selectFrom,
    inTransaction: (given) => given.isTransaction,
    run: (given, sql, parameters) =>
      given.executeQuery!({
        sql,
        parameters,
        query: { kind: 'RawNode', sqlFragments: [sql], parameters: [] },
        queryId: { queryId: 'report' },
      }),
  },
  {
    name: 'Knex',
    fits: (given) => given.raw && given.queryBuilder,
    inTransaction: (given) => given.isTransaction && !given.isCompleted!(),
    run: (given, sql, parameters) => given.raw!(sql.replace(/\$\d+/g, '?'), parameters),
  },
  {
    name: 'Drizzle',
    fits: (given) => given.execute && given.select,
    inTransaction: (given) => given.rollback,
    // Its public `execute` takes parameters only through its own `sql`, which is not at hand here.
    run: (given, sql, parameters) =>
      given.execute!(sql.replace(/\$(\d+)/g, (_, place) => literal(parameters[place - 1]!))),
  },
  {
    name: 'TypeORM',
    fits: (given) => given.query && (given.getRepository ?? given.startTransaction),
    inTransaction: (given) => Object(given.queryRunner ?? given).isTransactionActive,
    run: byQuery,
  },
  { name: 'pg', fits: (given) => given.query && given.connect, inTransaction: isPgTransaction, run: byQuery },
];

const NAMES = LIBRARIES.map(({ name }) => name).join(', ');

/** How to run SQL in what was given as `transaction`. It rejects for anything that would commit by itself. */
export async function runnerOf(transaction: unknown): Promise<RunSql> {
  const given = Object(transaction) as Loose;
  const library = LIBRARIES.find(({ fits }) => fits(given));
  if (!library && typeof transaction === 'function') return async (sql, parameters) => transaction(sql, parameters);
  if (!library) throw new ConfigError('transaction', `expected a transaction of ${NAMES}, or a function that runs SQL`);
  if (await library.inTransaction(given)) return async (sql, parameters) => library.run(given, sql, parameters);
  throw new ConfigError(
    'transaction',
    `got a pool or a client of ${library.name} that is in no transaction, expected an open transaction. Leave the option out to commit the report by itself`,
  );
}

/** The `value` in the first row, where the driver gives rows or an object with them. */
export function valueOfResult(result: unknown): string | undefined {
  const rows: unknown = Array.isArray(result) ? result : Object(result).rows;
  return Object(Object(rows)[0]).value;
}

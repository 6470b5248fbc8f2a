import { ConfigError } from '../../../config/config-error.ts';
import { driverErrorOf, explain } from './errors.ts';
import { literal } from './literal.ts';

/** Runs one statement, with `$1`, `$2` and so on, in the caller's transaction. It resolves with the driver's result. */
export type RunSql = (sql: string, parameters: string[]) => Promise<unknown>;

type Loose = Record<string, ((...args: unknown[]) => Promise<unknown>) | undefined>;

interface Library {
  name: string;
  /** Whether the object is one of this library's that can run SQL. */
  fits(given: Loose): unknown;
  /** A pool or a root object runs SQL too, but outside any transaction. `undefined` if the library cannot tell. */
  inTransaction(given: Loose): boolean | undefined;
  run(given: Loose, sql: string, parameters: string[]): Promise<unknown>;
}

const NO_TRANSACTION = '25P01';

const byQuery: Library['run'] = (given, sql, parameters) => given.query!(sql, parameters);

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
    inTransaction: (given) => !!given.savepoint,
    run: (given, sql, parameters) => given.unsafe!(sql, parameters),
  },
  {
    name: 'Kysely',
    fits: (given) => given.executeQuery && given.selectFrom,
    inTransaction: (given) => !!given.isTransaction,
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
    inTransaction: (given) => !!given.isTransaction && !given.isCompleted!(),
    run: (given, sql, parameters) => given.raw!(sql.replace(/\$\d+/g, '?'), parameters),
  },
  {
    name: 'Drizzle',
    fits: (given) => given.execute && given.select,
    // Its transaction goes on running SQL after it has ended.
    inTransaction: (given) => (given.rollback ? undefined : false),
    // Its public `execute` takes parameters only through its own `sql`, which is not at hand here.
    run: (given, sql, parameters) =>
      given.execute!(sql.replace(/\$(\d+)/g, (_, place) => literal(parameters[place - 1]!))),
  },
  {
    name: 'TypeORM',
    fits: (given) => given.query && (given.getRepository ?? given.startTransaction),
    inTransaction: (given) => !!Object(given.queryRunner ?? given).isTransactionActive,
    run: byQuery,
  },
  {
    name: 'pg',
    fits: (given) => given.query && given.connect,
    inTransaction: (given) =>
      !('totalCount' in given) && given.getTransactionStatus && (given.getTransactionStatus() as unknown) !== 'I',
    run: byQuery,
  },
];

const NAMES = LIBRARIES.map(({ name }) => name).join(', ');

const FUNCTION: Library = {
  name: 'a function',
  fits: (given) => typeof given === 'function',
  inTransaction: () => undefined,
  run: (given, sql, parameters) => (given as unknown as RunSql)(sql, parameters),
};

const outside = ({ name }: Library): ConfigError =>
  new ConfigError(
    'transaction',
    `got a pool or a client that is in no transaction (${name}), expected an open transaction. Leave the option out to commit the report by itself`,
  );

/**
 * How to run SQL in what was given as `transaction`. Anything that would commit by itself is refused: at once if its
 * library says so, and otherwise by `confirm`, which asks Postgres.
 */
export function joinTransaction(transaction: unknown): { run: RunSql; confirm(table: string): Promise<unknown> } {
  const given = Object(transaction) as Loose;
  const library = [...LIBRARIES, FUNCTION].find(({ fits }) => fits(given));
  if (!library) throw new ConfigError('transaction', `expected a transaction of ${NAMES}, or a function that runs SQL`);
  const isOpen = library.inTransaction(given);
  if (isOpen === false) throw outside(library);
  const run: RunSql = async (sql, parameters) => {
    try {
      return await library.run(given, sql, parameters);
    } catch (error) {
      throw driverErrorOf(error).code === NO_TRANSACTION ? outside(library) : explain(error);
    }
  };
  // An INSERT takes this lock anyway, and LOCK fails outside a transaction.
  return { run, confirm: async (table) => isOpen ?? run(`LOCK TABLE ${table} IN ROW EXCLUSIVE MODE`, []) };
}

/** The `value` in the first row, where the driver gives rows or an object with them. */
export function valueOfResult(result: unknown): string | undefined {
  const rows: unknown = Array.isArray(result) ? result : Object(result).rows;
  return Object(Object(rows)[0]).value;
}

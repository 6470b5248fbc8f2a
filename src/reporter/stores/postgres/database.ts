import type { Pool, PoolClient, QueryResult } from 'pg';
import { ConfigError } from '../../../config/config-error.ts';
import { follow } from '../../../engine/follow-signal.ts';
import { parseUrl } from '../../../http/request/url.ts';
import { after, systemClock } from '../../../policy/clock.ts';
import { OutboxError } from '../../queue/outbox-error.ts';
import { detached } from '../../support/waiting.ts';
import { explain } from './errors.ts';

const CONNECT_TIMEOUT = 5000;
const QUERY_TIMEOUT = 30_000;
/** The pool is the library's own. A reporter makes one query at a time, and one more to watch for commits. */
const POOL_OPTIONS = { max: 4, allowExitOnIdle: true, connectionTimeoutMillis: CONNECT_TIMEOUT, keepAlive: true };

/** The error does not quote the value, which may hold a password. */
export function readConnection(value: unknown, path: string): string | Pool {
  if (typeof Object(value).connect === 'function' && 'totalCount' in Object(value)) return value as Pool;
  // A URL for a socket has no host, which `URL` does not take behind credentials.
  const url =
    typeof value === 'string' && /^postgres(ql)?:\/\//.test(value)
      ? parseUrl(value.replace('@/', '@socket/'))
      : undefined;
  if (url && !url.hash && !url.pathname.includes('@') && !/^[^=]*@/.test(url.search)) return value as string;
  throw new ConfigError(
    path,
    'expected a postgres:// URL, with the password passed through encodeURIComponent, or a pg Pool',
  );
}

async function loadPg(): Promise<typeof import('pg').default> {
  try {
    return (await import('pg')).default;
  } catch (cause) {
    throw new OutboxError('unavailable', 'The Postgres store needs one more package: npm install pg', { cause });
  }
}

/** The `value` in the first row of the last statement. */
const valueIn = (result: QueryResult | QueryResult[]): string | undefined => [result].flat().at(-1)!.rows[0]?.value;

const ignore = (): void => {};

/**
 * Runs SQL on a pool. Each call is one message and one transaction, with no prepared statement or session state. So it
 * works behind PgBouncer, and a process that freezes holds no lock.
 */
export class Database {
  #connection: string | Pool;
  #ownPool?: Promise<Pool>;

  constructor(connection: string | Pool) {
    this.#connection = connection;
  }

  #pool(): Pool | Promise<Pool> {
    const connection = this.#connection;
    if (typeof connection !== 'string') return connection;
    // A connection that fails while idle is dropped by the pool, and the next query makes another.
    return (this.#ownPool ??= loadPg().then((pg) =>
      new pg.Pool({ connectionString: connection, ...POOL_OPTIONS }).on('error', ignore),
    ));
  }

  run(sql: string, signal?: AbortSignal): Promise<string | undefined> {
    return detached(async () => this.#runOn(await this.#pool(), sql, signal));
  }

  /** Runs SQL on a connection of its own, for when every one of a shared pool may be in a transaction that waits for it. */
  async runApart(sql: string): Promise<string | undefined> {
    const shared = this.#connection;
    if (typeof shared === 'string') return this.run(sql);
    // The pool hides its password from a spread.
    const options = { ...shared.options, password: shared.options.password, ...POOL_OPTIONS };
    const pool = new (shared.constructor as typeof Pool)(options).on('error', ignore);
    return this.#runOn(pool, sql).finally(() => void pool.end().catch(ignore));
  }

  async #runOn(pool: Pool, sql: string, signal?: AbortSignal): Promise<string | undefined> {
    let client: PoolClient | undefined;
    let isOver = false;
    let cancelTimer: (() => void) | undefined;
    let unfollow: (() => void) | undefined;
    async function query(): Promise<string | undefined> {
      const connected = await pool.connect();
      if (isOver) return void connected.release();
      client = connected.on('error', ignore);
      // Under a stricter default, senders that take turns at a queue would fail to serialise.
      return valueIn(await client.query(`SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${sql}`));
    }
    try {
      const value = await new Promise<string | undefined>((resolve, reject) => {
        const callOff = (): void =>
          reject(new OutboxError('closed', 'The reporter was closed before Postgres answered'));
        if (signal?.aborted) return callOff();
        unfollow = signal && follow(signal, callOff);
        query().then(resolve, reject);
        cancelTimer = after(systemClock, QUERY_TIMEOUT, () =>
          reject(new Error(`no answer within ${QUERY_TIMEOUT / 1000}s`)),
        );
      });
      client!.off('error', ignore).release();
      return value;
    } catch (error) {
      // The connection is given up, since it may be silent, or on a node that a failover has made read-only.
      client?.release(true);
      throw explain(error);
    } finally {
      isOver = true;
      cancelTimer?.();
      unfollow?.();
    }
  }

  /** Ends the library's own pool. A later query makes another. */
  async close(): Promise<void> {
    const pool = this.#ownPool;
    this.#ownPool = undefined;
    await pool?.then((own) => own.end()).catch(ignore);
  }
}

import type { Pool, PoolClient, QueryResult } from 'pg';
import { ConfigError } from '../../../config/config-error.ts';
import { follow } from '../../../engine/call/follow-signal.ts';
import { parseUrl } from '../../../http/request/url.ts';
import { after, systemClock } from '../../../policy/clock.ts';
import { OutboxError } from '../../queue/outbox-error.ts';
import { detached } from '../../support/waiting.ts';
import { explain } from './errors.ts';

const CONNECT_TIMEOUT = 5000;
const QUERY_TIMEOUT = 30_000;
const NO_MORE_CONNECTIONS = '53300';
/** For the library's own pool. A reporter makes one query at a time, and one more to watch for commits. */
const POOL_OPTIONS = {
  min: 0,
  max: 4,
  allowExitOnIdle: true,
  connectionTimeoutMillis: CONNECT_TIMEOUT,
  keepAlive: true,
};

/** Reads the `connection` option. The error does not quote the value, which may hold a password. */
export function readConnection(value: unknown, path: string): string | Pool {
  if (typeof Object(value).connect === 'function' && 'totalCount' in Object(value)) return value as Pool;
  // A Unix socket's URL has no host, and `URL` rejects an empty host after credentials, so insert a placeholder.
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

  /** Given the application's pool, copies only its settings, so that neither pool waits for the other's connections. */
  async #createPool(): Promise<Pool> {
    const given = this.#connection;
    if (typeof given === 'string') return new (await loadPg()).Pool({ connectionString: given, ...POOL_OPTIONS });
    // pg makes `password` non-enumerable, so a spread leaves it out.
    const options = { ...given.options, password: given.options.password, ...POOL_OPTIONS };
    return new (given.constructor as typeof Pool)(options).on('connect', (client) => given.emit('connect', client));
  }

  async #connect(): Promise<PoolClient> {
    const given = this.#connection;
    // A wrapper around a pool has no `options` to copy, so use its connections directly.
    if (typeof given !== 'string' && !given.options) return given.connect();
    // A connection that fails while idle is dropped by the pool, and the next query makes another.
    const pool = await (this.#ownPool ??= this.#createPool().then((own) => own.on('error', ignore)));
    return pool
      .connect()
      .catch((error) =>
        typeof given !== 'string' && error.code === NO_MORE_CONNECTIONS ? given.connect() : Promise.reject(error),
      );
  }

  run(sql: string, signal?: AbortSignal): Promise<string | undefined> {
    return detached(() => this.#run(sql, signal));
  }

  async #run(sql: string, signal?: AbortSignal): Promise<string | undefined> {
    let client: PoolClient | undefined;
    let isOver = false;
    let cancelTimer: (() => void) | undefined;
    let unfollow: (() => void) | undefined;
    const query = async (): Promise<string | undefined> => {
      const connected = await this.#connect();
      if (isOver) return void connected.release();
      client = connected.on('error', ignore);
      // Under a stricter isolation level, senders that share a queue would fail to serialise.
      return valueIn(await client.query(`SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${sql}`));
    };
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

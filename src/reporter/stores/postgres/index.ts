import { shape } from '../../../config/readers.ts';
import { parseUrl } from '../../../http/request/url.ts';
import { shellVariable, shellWord } from '../../support/shell-word.ts';
import type { Store } from '../store.ts';
import { ChangeWatcher } from './change-watcher.ts';
import { CommitWatcher } from './commit-watcher.ts';
import { Database, readConnection } from './database.ts';
import { PostgresOutbox } from './outbox.ts';
import { addCall, chainOf, hashOf, parametersOf } from './rows.ts';
import { DEFAULT_SCHEMA, readSchemaName } from './schema.ts';
import { Site } from './site.ts';
import { CallersTransaction } from './transactions.ts';

/** The members by which a `Pool` of pg is recognised, since pg's types need not be installed. */
interface Pool {
  /** Checks a client out of the pool. */
  connect(): unknown;
  /** The number of clients in the pool. It tells a `Pool` from a `Client`. */
  totalCount: number;
}

/** The options of `postgresStore`. */
export interface PostgresStoreOptions {
  /**
   * A `postgres://` URL, or a pg `Pool`, whose settings the store copies for its own connections. `undefined` throws:
   * the type allows it only so that you can pass an environment variable.
   */
  connection: string | Pool | undefined;
  /** The schema that holds the outbox. It is created on first use. Default: `resilient_client`. */
  schema?: string;
}

/** Short enough to send another process's report within a second, while idle queues cost under 2 queries a second. */
const POLL_EVERY = 700;

const readOptions = shape({ connection: readConnection, schema: readSchemaName });

/** Where the database is, without credentials. */
function addressOf(connection: unknown): string | undefined {
  const url = parseUrl(
    typeof connection === 'string' ? connection : (Object(connection).options?.connectionString ?? ''),
  );
  return url?.host ? `${url.protocol}//${url.host}${url.pathname}` : undefined;
}

/**
 * Keeps a reporter's outbox in Postgres, where `report(instance, { transaction })` can join your own transaction.
 *
 * @example
 * const store = postgresStore({ connection: process.env.DATABASE_URL });
 * const reporter = createReporter({ url, name: 'runs', store });
 */
export function postgresStore(options: PostgresStoreOptions): Store {
  const { connection, schema = DEFAULT_SCHEMA } = readOptions(options, '');
  const database = new Database(readConnection(connection, 'connection'));
  const site = new Site(database, schema);
  const watcher = new CommitWatcher(database);
  const changes = new ChangeWatcher(site);
  const address = addressOf(connection);
  const call = addCall(
    site.quotedName,
    Array.from({ length: 10 }, (_, index) => `$${index + 1}`),
  );
  let users = 0;

  async function release(): Promise<void> {
    if (--users > 0) return;
    watcher.stop();
    await database.close();
  }

  return {
    location: address && `${address} ${schema}`,
    flags: `--postgres ${address ? shellWord(address) : shellVariable('DATABASE_URL')}${schema === DEFAULT_SCHEMA ? '' : ` --schema ${schema}`}`,
    pollEvery: POLL_EVERY,
    now: site.now,

    async open(name, given = {}) {
      let isOpen = true;
      let stopWatching: (() => void) | undefined;
      const outbox = new PostgresOutbox(
        site,
        name,
        given,
        () => isOpen && ((isOpen = false), stopWatching?.(), release()),
      );
      users++;
      try {
        await site.prepare(given);
        await outbox.register();
        const { onChange, lookEvery: every } = given;
        if (onChange && every) stopWatching = changes.add({ queue: hashOf(name), every, onChange });
        return outbox;
      } catch (error) {
        await outbox.close();
        throw error;
      }
    },

    async addWithin(given, { queue: name, report, limits, keepLatest, now, simulatedTime, warn, onCommit }) {
      const transaction = CallersTransaction.of(given);
      const queue = hashOf(name);
      const chain = keepLatest ? chainOf(queue, report) : undefined;
      // A failed statement would abort the caller's transaction, so check the limits before running any.
      const refusal = site.admit(report.bytes, limits, chain);
      if (refusal && !chain) throw refusal;
      async function admitAsReplacement(): Promise<void> {
        await site.findReplaceable([chain!], now);
        if (site.admit(report.bytes, limits, chain)) throw refusal;
      }
      const preparing = refusal ? admitAsReplacement() : site.isReady ? undefined : site.prepareOnce({ warn });
      const parameters = parametersOf(report, { queue, keepLatest, now, madeAt: simulatedTime ? now : undefined });
      const id = await transaction.add(call, parameters, preparing);
      if (onCommit && id) watcher.watch(id, onCommit);
    },
  };
}

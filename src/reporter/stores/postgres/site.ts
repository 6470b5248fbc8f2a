import type { Database } from './database.ts';
import { formatQuery, isCurrent, quoted, schemaSql } from './schema.ts';
import { valueOfResult, type RunSql } from './transactions.ts';

export interface Usage {
  count: number;
  bytes: number;
}

/** What a process knows of one schema in one database: whether it is there, how full it is, and what time it is there. */
export class Site {
  readonly database: Database;
  readonly quotedName: string;
  /** As last seen, with this process's reports since then. A caller's transaction must not read it afresh. */
  usage: Usage = { count: 0, bytes: 0 };
  #schema: string;
  #isReady = false;
  #preparing?: Promise<void>;
  /** The database's time less `performance.now()`. */
  #offset = Date.now() - performance.now();

  constructor(database: Database, schema: string) {
    this.database = database;
    this.quotedName = quoted(schema);
    this.#schema = schema;
  }

  readonly now = (): number => Math.floor(this.#offset + performance.now());

  /** The database read its clock between `askedAt` and now, and this one is moved no more than it takes to agree. */
  learn(usage: Usage, databaseTime: number, askedAt: number): void {
    this.usage = usage;
    this.#offset = Math.min(Math.max(this.#offset, databaseTime - performance.now()), databaseTime + 1 - askedAt);
  }

  async exists(signal?: AbortSignal): Promise<boolean> {
    return isCurrent(this.#schema, Number(await this.database.run(formatQuery(this.#schema), signal)));
  }

  /** Creates the schema if it is missing. */
  async prepare(signal?: AbortSignal): Promise<void> {
    if (!(await this.exists(signal))) await this.database.run(schemaSql(this.#schema), signal);
    this.#isReady = true;
  }

  /** The same for a caller's transaction, which must not wait for a connection of a pool that it may have used up. */
  async prepareFor(run: RunSql): Promise<void> {
    if (this.#isReady) return;
    const query = formatQuery(this.#schema);
    if (!isCurrent(this.#schema, Number(valueOfResult(await run(query, [])) ?? 0))) {
      this.#preparing ??= this.database
        .runApart(`${schemaSql(this.#schema)} ${query}`)
        .then((format) => void isCurrent(this.#schema, Number(format)))
        .finally(() => (this.#preparing = undefined));
      await this.#preparing;
    }
    this.#isReady = true;
  }
}

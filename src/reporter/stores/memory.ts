import { oneOf, shape } from '../../config/readers.ts';
import type { Store } from './store.ts';
import { TableOutbox } from './tables/table-outbox.ts';
import { LAYOUT, type QueueRow, type Table, type Tables, type Transact } from './tables/tables.ts';

type Row = Record<string, number | undefined> & { seq: number };

/** Rows in the order of one field, and then of seq. Those without the field are left out. */
class Index {
  readonly rows: Row[] = [];
  #field: string;

  constructor(field: string) {
    this.#field = field;
  }

  /** The place of the first row that is not before this value and seq. */
  placeOf(value: number, seq: number): number {
    let low = 0;
    for (let high = this.rows.length; low < high;) {
      const middle = (low + high) >> 1;
      const other = this.rows[middle]!;
      if (other[this.#field]! < value || (other[this.#field] === value && other.seq < seq)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  replace(old: Row | undefined, row: Row | undefined): void {
    const from = old?.[this.#field];
    const to = row?.[this.#field];
    if (from !== undefined && from === to) this.rows[this.placeOf(from, old!.seq)] = row!;
    else {
      if (from !== undefined) this.rows.splice(this.placeOf(from, old!.seq), 1);
      if (to !== undefined) this.rows.splice(this.placeOf(to, row!.seq), 0, row!);
    }
  }
}

class MemoryTable {
  readonly rows = new Map<unknown, Row>();
  readonly indexes: Record<string, Index>;

  constructor(table: Table) {
    this.indexes = Object.fromEntries(LAYOUT[table].indexes.map((field) => [field, new Index(field)]));
  }

  set(key: unknown, row?: Row): void {
    for (const index of Object.values(this.indexes)) index.replace(this.rows.get(key), row);
    if (row) this.rows.set(key, row);
    else this.rows.delete(key);
  }
}

/**
 * An in-memory store for tests. Its reports are lost when the process ends, so delivery is not guaranteed.
 *
 * @example
 * const reporter = createReporter({ url, store: memoryStore() });
 */
export function memoryStore(
  options: {
    /** `'ignore'` accepts any `transaction` and stores the report at once, even if the transaction rolls back. */
    transactions?: 'ignore';
  } = {},
): Store {
  // When `memoryStore` is used as a callback, its argument may not be an options object.
  const { transactions } = shape({ transactions: oneOf(['ignore']) })(typeof options === 'object' ? options : {}, '');
  const queues = new Map<string, QueueRow>();
  const all = new Map<string, MemoryTable>();
  function tableOf(table: Table, queue: string): MemoryTable {
    const name = `${table} ${queue}`;
    if (!all.has(name)) all.set(name, new MemoryTable(table));
    return all.get(name)!;
  }

  const tables: Tables = {
    queues: async () => [...queues.values()].sort((a, b) => (a.queue < b.queue ? -1 : 1)),
    putQueue: async (row) => queues.set(row.queue, row),
    get: async (table, queue, key) => tableOf(table, queue).rows.get(key) as never,
    put: async (table, row) => tableOf(table, row.queue).set((row as unknown as Row)[LAYOUT[table].key], row as never),
    delete: async (table, queue, key) => tableOf(table, queue).set(key),
    async scan(table, field, queue, { from, to, reverse }, visit) {
      const index = tableOf(table, queue).indexes[field]!;
      const start = index.placeOf(from, -Infinity);
      const end = index.placeOf(to, Infinity);
      for (let step = 0; step < end - start; step++) {
        if (!visit(index.rows[reverse ? end - 1 - step : start + step] as never)) return;
      }
    },
    count: async (table, field, queue) => tableOf(table, queue).indexes[field]!.rows.length,
    countTails: async (queue, prefix) =>
      [...tableOf('tails', queue).rows.keys()].filter((id) => (id as string).startsWith(prefix)).length,
  };

  let previous: Promise<unknown> = Promise.resolve();
  const transact: Transact = (work) => {
    const result = previous.then(() => work(tables));
    previous = result.catch(() => {});
    return result;
  };
  return { open: async (name) => new TableOutbox(name, transact, () => {}), ignoresTransactions: !!transactions };
}

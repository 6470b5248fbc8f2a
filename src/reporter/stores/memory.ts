import type { Store } from './store.ts';
import { TableOutbox } from './tables/table-outbox.ts';
import { LAYOUT, type QueueRow, type Table, type Tables, type Transact } from './tables/tables.ts';

type Row = Record<string, number>;

/** A store for tests. What it holds ends with the process, so it keeps none of the reporter's promise. */
export function memoryStore(): Store {
  const queues = new Map<string, QueueRow>();
  const maps = new Map<string, Map<unknown, Row>>();
  const rows = (table: Table, queue: string): Map<unknown, Row> => {
    const name = `${table} ${queue}`;
    return maps.get(name) ?? maps.set(name, new Map()).get(name)!;
  };

  const tables: Tables = {
    queues: async () => [...queues.values()].sort((a, b) => (a.queue < b.queue ? -1 : 1)),
    putQueue: async (row) => queues.set(row.queue, row),
    get: async (table, queue, key) => rows(table, queue).get(key) as never,
    put: async (table, row) => rows(table, row.queue).set((row as unknown as Row)[LAYOUT[table].key], row as never),
    delete: async (table, queue, key) => rows(table, queue).delete(key),
    scan: async (table, field, queue, after, last, limit) =>
      [...rows(table, queue).values()]
        .filter((row) => row[field]! > after && row[field]! <= last)
        .sort((a, b) => a[field]! - b[field]! || a.seq! - b.seq!)
        .slice(0, limit) as never,
  };

  let previous: Promise<unknown> = Promise.resolve();
  const transact: Transact = (work) => {
    const result = previous.then(() => work(tables));
    previous = result.catch(() => {});
    return result;
  };
  return { open: async (name) => new TableOutbox(name, transact, () => {}) };
}

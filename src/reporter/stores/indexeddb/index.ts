import type { Store } from '../store.ts';
import { EVERYTHING, LAYOUT, type Range, type Tables, type Transact } from '../tables/tables.ts';
import { answerOf, Connection } from './connection.ts';
import { Inbox } from './inbox.ts';
import { BrowserOutbox } from './outbox.ts';

const STORES = ['queues', ...Object.keys(LAYOUT)];

function createLayout(db: IDBDatabase): void {
  db.createObjectStore('queues', { keyPath: 'queue' });
  for (const [table, { key, indexes }] of Object.entries(LAYOUT)) {
    const store = db.createObjectStore(table, { keyPath: ['queue', key] });
    for (const field of indexes) store.createIndex(field, ['queue', field, 'seq']);
  }
}

const keyRange = (queue: string, { from, to }: Range): IDBKeyRange =>
  IDBKeyRange.bound([queue, from, -Infinity], [queue, to, Infinity]);

function tablesOf(transaction: IDBTransaction, onWrite: () => void): Tables {
  const store = (name: string) => transaction.objectStore(name);
  return {
    queues: () => answerOf(store('queues').getAll()),
    putQueue(row) {
      transaction.addEventListener('complete', onWrite);
      return answerOf(store('queues').put(row));
    },
    get: (table, queue, key) => answerOf(store(table).get([queue, key])),
    put: (table, row) => answerOf(store(table).put(row)),
    delete: (table, queue, key) => answerOf(store(table).delete([queue, key])),
    async scan(table, field, queue, range, visit) {
      const request = store(table)
        .index(field)
        .openCursor(keyRange(queue, range), range.reverse ? 'prev' : 'next');
      for (let cursor; (cursor = await answerOf(request)) && visit(cursor.value);) cursor.continue();
    },
    count: (table, field, queue) => answerOf(store(table).index(field).count(keyRange(queue, EVERYTHING))),
    countTails: (queue, prefix) =>
      answerOf(store('tails').count(IDBKeyRange.bound([queue, prefix], [queue, `${prefix}\uffff`]))),
  };
}

/**
 * The IndexedDB store. Opening it waits for nothing, so that a report which is made as its page goes away still reaches
 * the inbox.
 */
export function indexedDbStore(database = 'resilient-client'): Store {
  // A page that has a channel open leaves the back-forward cache at its first message, so only subscribers keep one.
  const channelOf = (queue: string): BroadcastChannel | undefined =>
    globalThis.BroadcastChannel && new BroadcastChannel(`${database} changed ${queue}`);
  return {
    watch(queue, onChange) {
      const channel = channelOf(queue);
      channel?.addEventListener('message', onChange);
      return () => channel?.close();
    },
    location: `IndexedDB ${database}`,
    async open(name, { onHeld, onChange } = {}) {
      function tellOtherTabs(): void {
        const channel = channelOf(name);
        channel?.postMessage(0);
        channel?.close();
      }
      const connection = new Connection(database, STORES, createLayout);
      const transact: Transact = (work) =>
        connection.transact((transaction) => work(tablesOf(transaction, tellOtherTabs)));
      return new BrowserOutbox(
        name,
        transact,
        connection.close,
        new Inbox(`${database}-inbox`, name, onHeld),
        onChange,
      );
    },
  };
}

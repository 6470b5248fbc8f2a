import { setTimeout as sleep } from 'node:timers/promises';
import { Logger, run, runMigrations } from 'graphile-worker';
import type { Pool, PoolClient } from 'pg';
import { PgBoss } from 'pg-boss';
import { createResilientClient } from 'resilient-client';
import { postgresStore } from 'resilient-client/postgres';
import { createReporter, type Instance } from 'resilient-client/reporter';

export const WIDTH = 16;

/** A job queue in Postgres that POSTs what it is given. */
export interface Contender {
  add(transaction: PoolClient, instance: Instance): Promise<unknown>;
  /** Starts to send, and resolves with the function that stops it. */
  start(send: typeof fetch, batched?: boolean): Promise<() => Promise<unknown>>;
  close(): Promise<unknown>;
}

export type OpenContender = (pool: Pool, schema: string, url: string) => Promise<Contender>;

async function post(send: typeof fetch, url: string, payload: unknown): Promise<void> {
  const headers = { 'content-type': 'application/json' };
  await send(url, { method: 'POST', headers, body: JSON.stringify(payload) });
}

export const library: OpenContender = async (pool, schema, url) => {
  const options = { url, concurrency: WIDTH, limits: { count: 2e6, bytes: 4e9 }, logger: false } as const;
  const store = () => postgresStore({ connection: pool, schema });
  const writer = createReporter<Instance>({ ...options, store: store(), worker: false });
  let current = writer;
  await writer.stats();
  return {
    add: (transaction, instance) => current.report(instance, { transaction }),
    async start(send, batch = false) {
      const client = createResilientClient({ fetch: send });
      const sender = (current = createReporter<Instance>({ ...options, store: store(), client, batch }));
      return () => ((current = writer), sender.close());
    },
    close: () => writer.close(),
  };
};

export const graphileWorker: OpenContender = async (pgPool, schema, url) => {
  const options = { pgPool, schema, logger: new Logger(() => () => {}), noHandleSignals: true };
  await runMigrations(options);
  return {
    // A `queue_name` for each id would keep its jobs apart, and make it several times slower.
    add: (transaction, instance) => transaction.query(`SELECT FROM ${schema}.add_job('post', $1)`, [instance]),
    async start(send, batched) {
      const worker = batched ? { localQueue: { size: 200 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 } : {};
      const taskList = { post: (payload: unknown) => post(send, url, payload) };
      const runner = await run({ ...options, concurrency: WIDTH, taskList, crontab: '', preset: { worker } });
      return () => runner.stop();
    },
    // It deletes its last jobs after it has stopped.
    close: () => sleep(200),
  };
};

export const pgBoss: OpenContender = async (pool, schema, url) => {
  const boss = new PgBoss({ connectionString: pool.options.connectionString!, schema, useListenNotify: true });
  await boss.start();
  await boss.createQueue('post', { policy: 'key_strict_fifo', notify: true });
  return {
    add: (transaction, instance) =>
      boss.send('post', instance, {
        singletonKey: String(instance.id),
        db: { executeSql: (sql, values) => transaction.query(sql, values) },
      }),
    async start(send, batched) {
      const options = { batchSize: batched ? 200 : WIDTH, burstWhenBatchFull: true, pollingIntervalSeconds: 0.5 };
      await boss.work('post', { ...options, notifyPollingIntervalSeconds: 0.5 }, async (jobs) => {
        const payloads = jobs.map(({ data }) => data);
        await Promise.all((batched ? [payloads] : payloads).map((payload) => post(send, url, payload)));
      });
      return () => boss.offWork('post');
    },
    close: () => boss.stop({ graceful: false }),
  };
};

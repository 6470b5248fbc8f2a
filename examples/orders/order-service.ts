// Keeps orders in Postgres, and reports each change to the console in the transaction that makes it.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import pg from 'pg';
import { postgresStore } from 'resilient-client/postgres';
import { createReporter } from 'resilient-client/reporter';

const { DATABASE_URL, CONSOLE_URL, REPORT_SECRET, PORT } = process.env;
const pool = new pg.Pool({ connectionString: DATABASE_URL }).on('error', console.error);
await pool.query(`CREATE SCHEMA IF NOT EXISTS orders_demo;
  CREATE TABLE IF NOT EXISTS orders_demo.orders (id text PRIMARY KEY, status text NOT NULL, version integer NOT NULL)`);

const reporter = createReporter({
  url: `${CONSOLE_URL}reports`,
  name: 'orders',
  store: postgresStore({ connection: pool, schema: 'orders_demo_outbox' }),
  sign: { secret: REPORT_SECRET! },
  // Shorter than the defaults, so that a restart of either side is quick to watch.
  backoff: '1s{600}',
  lease: '3s',
});

async function setStatus(id: string, status: string): Promise<void> {
  const transaction = await pool.connect();
  try {
    await transaction.query('BEGIN');
    const { rows } = await transaction.query(
      `INSERT INTO orders_demo.orders VALUES ($1, $2, 1)
       ON CONFLICT (id) DO UPDATE SET status = $2, version = orders.version + 1 RETURNING *`,
      [id, status],
    );
    await reporter.report(rows[0], { transaction });
    await transaction.query('COMMIT');
  } catch (error) {
    await transaction.query('ROLLBACK');
    throw error;
  } finally {
    transaction.release();
  }
}

const server = createServer(async (request, response) => {
  const [, id, status] = /^\/orders\/([\w-]+)\/(\w+)$/.exec(request.url!) ?? [];
  if (request.method !== 'POST' || !id || !status) return response.writeHead(404).end('POST /orders/ID/STATUS\n');
  try {
    await setStatus(id, status);
    response.writeHead(204).end();
  } catch (error) {
    console.error(error);
    response.writeHead(500).end();
  }
});
server.listen(Number(PORT ?? 0), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
});

process.once('SIGTERM', async () => {
  await new Promise((resolve) => server.close(resolve));
  await reporter.close({ timeout: '5s' });
  await pool.end();
});

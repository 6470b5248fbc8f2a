// Takes reports, drops repeats, and shows the latest state of each order.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import pg from 'pg';
import { readReports, ReceiverError } from 'resilient-client/receiver';

const { DATABASE_URL, REPORT_SECRET, PORT } = process.env;
const pool = new pg.Pool({ connectionString: DATABASE_URL }).on('error', console.error);
await pool.query(`CREATE SCHEMA IF NOT EXISTS console_demo;
  CREATE TABLE IF NOT EXISTS console_demo.seen (key text PRIMARY KEY);
  CREATE TABLE IF NOT EXISTS console_demo.latest (
    id text PRIMARY KEY, reported_at timestamptz NOT NULL, instance json NOT NULL, reports integer NOT NULL)`);

// One statement notes the key and has the effect, so a crash leaves both or neither. A repeat inserts no key, and so
// does nothing. An older report, such as a dead letter that is sent again, is counted and leaves the state as it is.
const TAKE_REPORT = `
  WITH fresh AS (INSERT INTO console_demo.seen VALUES ($1) ON CONFLICT DO NOTHING RETURNING key)
  INSERT INTO console_demo.latest SELECT $2, $3, $4, 1 FROM fresh
  ON CONFLICT (id) DO UPDATE SET
    reports = latest.reports + 1,
    instance = CASE WHEN excluded.reported_at > latest.reported_at THEN excluded.instance ELSE latest.instance END,
    reported_at = greatest(excluded.reported_at, latest.reported_at)`;

const server = createServer(async (request, response) => {
  try {
    if (request.method === 'GET') {
      const { rows } = await pool.query('SELECT instance, reports FROM console_demo.latest ORDER BY id');
      return response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(rows));
    }
    for (const { key, reportedAt, instance } of await readReports(request, { secret: REPORT_SECRET })) {
      await pool.query(TAKE_REPORT, [key, instance.id, reportedAt, JSON.stringify(instance)]);
    }
    response.writeHead(204).end();
  } catch (error) {
    console.error(error);
    response.writeHead(error instanceof ReceiverError ? error.status : 500).end();
  }
});
server.listen(Number(PORT ?? 0), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
});

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { INITDB, query } from '../../../tools/local-postgres/server.ts';

/** The demo has schemas of its own, so that it leaves alone the runs and reports that a given database holds. */
const SCHEMA = 'service_demo';

/** Postgres gets its own process group, or Ctrl+C would stop it while the service still needs it. */
async function startTemporaryPostgres() {
  if (!INITDB) throw new Error('Postgres is missing. Install it (apt-get install postgresql), or set DATABASE_URL.');
  const child = fork(join(import.meta.dirname, 'postgres-process.ts'), { detached: true });
  const exited = once(child, 'exit');
  const [url]: unknown[] = await Promise.race([once(child, 'message'), exited]);
  if (typeof url !== 'string') throw new Error('The temporary Postgres did not start.');
  async function stop() {
    if (child.connected) child.disconnect();
    await exited;
  }
  return { url, stop };
}

/** Creates the service's table in the database at `givenUrl`, or else in a temporary one. */
export async function startDatabase(givenUrl?: string) {
  const { url, stop } = givenUrl ? { url: givenUrl, stop: async () => {} } : await startTemporaryPostgres();
  const tables = readFileSync(join(import.meta.dirname, '../schema.sql'), 'utf8');
  try {
    await query(url, `CREATE SCHEMA IF NOT EXISTS ${SCHEMA}; SET search_path = ${SCHEMA}; ${tables}`);
  } catch (error) {
    await stop();
    const { message, code } = error as NodeJS.ErrnoException;
    throw new Error(`The database cannot be used: ${message || code}`);
  }
  return { env: { DATABASE_URL: url, PGOPTIONS: `-c search_path=${SCHEMA}`, OUTBOX_SCHEMA: `${SCHEMA}_outbox` }, stop };
}

import pg from 'pg';
import { log } from './log.ts';
import { settings } from './settings.ts';

export const pool = new pg.Pool({ connectionString: settings.databaseUrl, connectionTimeoutMillis: 5000 });

// Without both listeners, pg ends the process when Postgres restarts.
pool.on('error', () => {});
pool.on('connect', (db) => db.on('error', (error) => log.warn(`A connection to Postgres was lost: ${error.message}`)));

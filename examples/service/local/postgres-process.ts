// Runs a temporary Postgres for as long as the parent process stays connected.
import { once } from 'node:events';
import { startPostgres } from '../../../tools/local-postgres/server.ts';

const disconnected = once(process, 'disconnect');
const postgres = await startPostgres();
process.send?.(postgres.url, () => {});
await disconnected;
await postgres.stop();

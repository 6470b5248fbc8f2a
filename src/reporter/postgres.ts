export { postgresStore } from './stores/postgres/index.ts';

export type { PostgresStoreOptions } from './stores/postgres/index.ts';

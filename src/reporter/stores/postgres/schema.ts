import { matching } from '../../../config/readers.ts';
import { OutboxError } from '../../queue/outbox-error.ts';
import { admin } from './sql/admin.ts';
import { addReport, arrive } from './sql/arrivals.ts';
import { queueRules } from './sql/queue.ts';
import { round } from './sql/round.ts';
import { markExisting, superseding } from './sql/superseded.ts';
import { tables } from './sql/tables.ts';

export const DEFAULT_SCHEMA = 'resilient_client';

export const readSchemaName = matching<string>(
  (value) => typeof value === 'string' && /^(?!pg_)[A-Za-z_][\w-]{0,62}$/.test(value),
  'a name of up to 63 letters, digits, "_" and "-"',
);

export const quoted = (schema: string): string => `"${schema}"`;

/** Each migration brings the tables from the format of its index to the next. */
const MIGRATIONS = [tables];
const FORMAT = MIGRATIONS.length;

/**
 * The stored functions are replaced whenever this rises, and never by older ones. Releases work side by side, so each
 * version has to serve the calls of earlier releases, and each release to make do with the functions of earlier ones.
 */
export const FUNCTIONS_VERSION = 4;

/**
 * Each format leaves an empty table, such as `format_1`, and each version of the functions one such as `functions_2`. The
 * catalog shows those to any role, and asking it cannot fail, so it is safe within a caller's transaction.
 */
const highest = (schema: string, catalog: string, column: string, start: string): string => `(
  SELECT coalesce(max(substr(${column}name, ${start.length + 1})::integer), 0)
  FROM pg_catalog.${catalog} JOIN pg_catalog.pg_namespace AS schemas ON schemas.oid = ${column}namespace
  WHERE nspname = '${schema}' AND ${column}name ~ '^${start}[0-9]{1,4}$')`;

export const formatIn = (schema: string): string => highest(schema, 'pg_class', 'rel', 'format_');
export const functionsIn = (schema: string): string => highest(schema, 'pg_proc', 'pro', 'functions_');

/** Whether a schema of this format can be used as it is. It throws for a newer one. */
export function isCurrent(schema: string, format: number): boolean {
  if (format <= FORMAT) return format === FORMAT;
  throw new OutboxError(
    'newer-format',
    `The outbox in the schema ${schema} has format ${format}, from a newer release; this one reads format ${FORMAT}. Upgrade resilient-client`,
  );
}

/** SQL that creates or upgrades the schema. Any number of processes may run it at once, and again. */
export function schemaSql(schema: string): string {
  const name = quoted(schema);
  const steps = MIGRATIONS.map(
    (migration, format) => `
IF ${formatIn(schema)} = ${format} THEN
${migration(name)}
CREATE TABLE ${name}.format_${format + 1} ();
END IF;`,
  );
  return `DO $outbox$ BEGIN
PERFORM pg_catalog.pg_advisory_xact_lock(pg_catalog.hashtext('resilient-client ${schema}'));
-- CREATE SCHEMA IF NOT EXISTS would need the right to create one, even where it exists.
IF NOT EXISTS (SELECT FROM pg_catalog.pg_namespace WHERE nspname = '${schema}') THEN CREATE SCHEMA ${name}; END IF;
${steps.join('')}
IF ${functionsIn(schema)} < ${FUNCTIONS_VERSION} THEN
${[addReport, arrive, superseding, queueRules, round, admin, markExisting].map((functions) => functions(name)).join('')}
CREATE FUNCTION ${name}.functions_${FUNCTIONS_VERSION}() RETURNS void LANGUAGE sql AS '';
END IF;
END $outbox$;
`;
}

export const grantsSql = (schema: string): string => `
-- For a role that does not own the schema:
-- GRANT USAGE ON SCHEMA ${quoted(schema)} TO app;
-- GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${quoted(schema)} TO app;`;

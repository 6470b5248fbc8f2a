import { matching } from '../../../config/readers.ts';
import { OutboxError } from '../../queue/outbox-error.ts';
import { admin } from './sql/admin.ts';
import { queueRules } from './sql/queue.ts';
import { round } from './sql/round.ts';
import { tables } from './sql/tables.ts';

export const DEFAULT_SCHEMA = 'resilient_client';

export const readSchemaName = matching<string>(
  (value) => typeof value === 'string' && /^(?!pg_)[A-Za-z_][\w-]{0,62}$/.test(value),
  'a name of up to 63 letters, digits, "_" and "-"',
);

export const quoted = (schema: string): string => `"${schema}"`;

/** Each brings a schema from the format of its index to the next. */
const MIGRATIONS = [(s: string): string => tables(s) + queueRules(s) + round(s) + admin(s)];
const FORMAT = MIGRATIONS.length;

/**
 * Each format leaves an empty table, such as `format_1`. The catalog shows those to any role, and asking it cannot fail,
 * so it is safe within a caller's transaction.
 */
export const formatQuery = (schema: string): string => `
  SELECT coalesce(max(substr(relname, 8)::integer), 0)::text AS value
  FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace AS schemas ON schemas.oid = relnamespace
  WHERE nspname = '${schema}' AND relname ~ '^format_[0-9]{1,4}$'`;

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
  const s = quoted(schema);
  const steps = MIGRATIONS.map(
    (migration, format) => `
IF (${formatQuery(schema)})::integer = ${format} THEN
${migration(s)}
CREATE TABLE ${s}.format_${format + 1} ();
END IF;`,
  );
  return `DO $outbox$ BEGIN
PERFORM pg_catalog.pg_advisory_xact_lock(pg_catalog.hashtext('resilient-client ${schema}'));
-- CREATE SCHEMA IF NOT EXISTS would need the right to create one, even where it exists.
IF NOT EXISTS (SELECT FROM pg_catalog.pg_namespace WHERE nspname = '${schema}') THEN CREATE SCHEMA ${s}; END IF;
${steps.join('')}
END $outbox$;
`;
}

export const grantsSql = (schema: string): string => `
-- For a role that does not own the schema:
-- GRANT USAGE ON SCHEMA ${quoted(schema)} TO app;
-- GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${quoted(schema)} TO app;`;

import { causes } from '../../../engine/errors/match-error.ts';
import { describeError } from '../../../engine/observers/redact.ts';
import { OutboxError, type OutboxErrorCode } from '../../queue/outbox-error.ts';

const CODES: Record<string, OutboxErrorCode> = { 53100: 'full', 40001: '40001', '40P01': '40P01' };
const NO_PRIVILEGE = '42501';
/** This SQLSTATE means that the schema still has the stored functions of an earlier release. */
export const NO_SUCH_FUNCTION = '42883';

/** Finds an error's SQLSTATE. Prisma puts its own code in `code`, and the SQLSTATE under `meta`. */
export const sqlStateOf = (error: unknown): string | undefined =>
  causes(error)
    .map(({ meta, code }) => Object(meta).driverAdapterError?.cause?.originalCode ?? Object(meta).code ?? code)
    .find((code) => /^\d[\dA-Z]{4}$/.test(code));

/** Keeps only the SQLSTATE as `cause`, since the driver's error can hold the connection's settings or a report. */
export function explain(error: unknown): OutboxError {
  if (error instanceof OutboxError) return error;
  const code = sqlStateOf(error);
  // Drizzle wraps the driver's error in one that quotes the statement, and with it the report.
  const why = describeError(Object(error).cause ?? error);
  const advice =
    code === NO_PRIVILEGE || code === NO_SUCH_FUNCTION
      ? '. `resilient-client outbox schema` prints the SQL and the grants for an owner to run'
      : '';
  const options = code ? { cause: Object.assign(new Error(`SQLSTATE ${code}`), { code }) } : {};
  return new OutboxError(CODES[code!] ?? 'unavailable', `Postgres cannot be used: ${why}${advice}`, options);
}

import { describeError } from '../../../engine/observers/redact.ts';
import { OutboxError } from '../../queue/outbox-error.ts';

const DISK_FULL = '53100';
const NO_PRIVILEGE = '42501';

/** Drizzle wraps the driver's error in one that quotes the statement, and with it the report. */
export const driverErrorOf = (error: unknown): { code?: string } => Object(Object(error).cause ?? error);

/** The driver's error is not kept as the cause, since it can hold the connection's settings or a report. */
export function explain(error: unknown): OutboxError {
  if (error instanceof OutboxError) return error;
  const cause = driverErrorOf(error);
  const advice =
    cause.code === NO_PRIVILEGE
      ? '. `resilient-client outbox schema` prints the SQL and the grants for an owner to run'
      : '';
  return new OutboxError(
    cause.code === DISK_FULL ? 'full' : 'unavailable',
    `Postgres cannot be used: ${describeError(cause)}${advice}`,
  );
}

import type { Failure, Logger } from '../../policy/events.ts';
import { quietly } from './listeners.ts';
import { oneLine } from './redact.ts';

export const logLine = (logger: Logger | false, line: string, level: 'error' | 'warn' = 'error'): unknown =>
  logger && quietly(() => (logger[level] ?? logger.error).call(logger, `resilient-client: ${oneLine(line)}`));

/** A child logger with the failure's fields, if the logger has `child`. `error` is left out: the line has it. */
export function withFields(logger: Logger, failure: Partial<Failure>): Logger {
  const { error: _, ...fields } = failure;
  const child = quietly(() => logger.child?.(fields)) as Logger | undefined;
  return child?.error ? child : logger;
}

/** The subjects already warned about. Kept per logger, since an app may make a client or policy for every call. */
const warned = new WeakMap<Logger, Set<string>>();
/** Caps the subjects per logger, since a subject may come from the caller's data. */
const MOST_WARNINGS = 100;

export function warnOnce(logger: Logger | false, subject: string, problem: string): void {
  if (!logger) return;
  const subjects = warned.get(logger) ?? new Set();
  if (subjects.has(subject) || subjects.size === MOST_WARNINGS) return;
  warned.set(logger, subjects.add(subject));
  logLine(logger, `${subject} ${problem}`, 'warn');
}

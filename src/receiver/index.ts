import { positiveDuration, type Duration } from '../backoff/duration.ts';
import { countFrom, isObject, record, shape } from '../config/readers.ts';
import { readSigningKeys, warnIfShort } from '../reporter/support/hmac.ts';
import { headerOf, readBody, unwrap, type NodeRequest, type WrappedRequest } from './read-body.ts';
import { ReceiverError } from './receiver-error.ts';
import { checkSignature } from './signature.ts';

export { ReceiverError };

/** The options of `readReports`. */
export interface ReceiverOptions {
  /** The reporter's `sign.secret`, in base64, or a list of them during a rotation. Leave it out for unsigned reports. */
  secret?: string | readonly string[] | undefined;
  /** How far a signature's time may be from this machine's. Default: 5m. */
  maxAge?: Duration;
  /** The largest body. Default: 2 MiB, which holds any request of a reporter on its defaults. */
  maxBytes?: number;
}

/** One report, from a single request or from a batch. */
export interface ReceivedReport<T> {
  /** The same on each delivery of this report. Store it under a unique constraint, to drop repeats. */
  key: string;
  /** An ISO time, which rises among the reports of one id. */
  reportedAt: string;
  /** What was reported. Only its `id` has been checked. */
  instance: T;
}

interface AnyInstance extends Record<string, unknown> {
  /** The only member that has been checked. */
  id: string | number;
}

const readOptions = shape({ secret: readSigningKeys, maxAge: positiveDuration, maxBytes: countFrom(1) });

let warnedOfSecret = false;

/** A wrong option is the backend's fault, and must kill no report. */
function settingsOf(options: unknown): ReturnType<typeof readOptions> {
  try {
    // An environment variable that is missing must not turn the check off.
    const given = isObject(options) ? options : record(null, '');
    if ('secret' in given) readSigningKeys(given.secret, 'secret');
    return readOptions(given, '');
  } catch (error) {
    throw new ReceiverError(500, Object(error).message);
  }
}

function parse(body: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body));
  } catch {
    throw new ReceiverError(400, 'The body is not JSON in UTF-8');
  }
}

const isIsoTime = (value: unknown): boolean =>
  typeof value === 'string' && /^\d{4}-\d\d-\d\dT[\d:.]+Z$/.test(value) && !Number.isNaN(Date.parse(value));

function checked<T>(entry: unknown): ReceivedReport<T> {
  const { key, reportedAt, instance } = Object(entry);
  const hasId = isObject(instance) && (typeof instance.id === 'string' || typeof instance.id === 'number');
  if (!hasId) throw new ReceiverError(400, 'A report is no object with an id');
  if (typeof key !== 'string' || !key || !isIsoTime(reportedAt)) {
    throw new ReceiverError(
      400,
      'A report lacks its key or its time: Idempotency-Key and Reported-At, for a single one',
    );
  }
  return { key, reportedAt, instance: instance as T };
}

/**
 * Reads the reports of a request, single or batched, and checks its signature. It rejects with a `ReceiverError`, whose
 * `status` is the one to answer with.
 *
 * @example
 * const reports = await readReports(request, { secret: process.env.REPORT_SECRET });
 */
export async function readReports<T = AnyInstance>(
  given: Request | NodeRequest | WrappedRequest,
  options: ReceiverOptions = {},
): Promise<ReceivedReport<T>[]> {
  const { secret, maxAge = 300_000, maxBytes = 2 * 2 ** 20 } = settingsOf(options);
  const request = unwrap(given);
  if (secret && !warnedOfSecret)
    warnedOfSecret = warnIfShort(secret, (line) => console.warn(`resilient-client: ${line}`));
  const header = (name: string): string => headerOf(request, name);
  const body = await readBody(request, maxBytes);
  const id = header('webhook-id');
  if (secret) {
    await checkSignature(
      { id, timestamp: header('webhook-timestamp'), signatures: header('webhook-signature'), body },
      secret,
      maxAge,
    );
  }
  const parsed = parse(body);
  if (Array.isArray(parsed)) return parsed.map((entry) => checked(entry));
  // Idempotency-Key and Reported-At are not signed, so a replay could change them.
  const report = checked<T>({
    key: secret ? id : header('idempotency-key'),
    reportedAt: header('reported-at'),
    instance: parsed,
  });
  if (secret && Date.parse(report.reportedAt) > Number(header('webhook-timestamp')) * 1000 + maxAge) {
    throw new ReceiverError(401, "Reported-At is later than the signature's time by more than maxAge");
  }
  return [report];
}

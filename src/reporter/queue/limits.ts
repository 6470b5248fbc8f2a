import { OutboxError } from './outbox-error.ts';

/** The reporter's `limits` option. */
export interface Limits {
  /** The largest size of one report as JSON, in bytes. Default: 1 MiB. */
  reportBytes?: number;
  /** The most reports in the store, dead letters included. Default: 5,000,000. */
  count?: number;
  /** The largest total size of the stored reports, in bytes, dead letters included. Default: 4 GiB. */
  bytes?: number;
}

/** Adds a report to `usage`, or returns an error that names the limit it would exceed. */
export function admit(
  usage: { count: number; bytes: number },
  bytes: number,
  limits: Required<Limits>,
  replaced: { bytes: number }[] = [],
): OutboxError | undefined {
  const count = usage.count + 1 - replaced.length;
  const total = replaced.reduce((sum, old) => sum - old.bytes, usage.bytes + bytes);
  const tooMany = count > limits.count;
  if (tooMany || total > limits.bytes) {
    const passed = tooMany ? 'count' : 'bytes';
    const advice = 'Let it drain, discard dead letters, or raise the limit';
    return new OutboxError('limit', `The outbox has reached limits.${passed} (${limits[passed]}). ${advice}`);
  }
  Object.assign(usage, { count, bytes: total });
  return undefined;
}

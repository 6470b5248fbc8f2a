import { OutboxError } from '../outbox-error.ts';
import type { Limits } from '../types.ts';

/** Counts a report into `usage`, or gives the error that names the limit it would pass. */
export function admit(
  usage: { count: number; bytes: number },
  bytes: number,
  limits: Required<Limits>,
): OutboxError | undefined {
  const passed = usage.count >= limits.count ? 'count' : usage.bytes + bytes > limits.bytes ? 'bytes' : undefined;
  if (passed) {
    const advice = 'Let it drain, discard dead letters, or raise the limit';
    return new OutboxError('limit', `The outbox has reached limits.${passed} (${limits[passed]}). ${advice}`);
  }
  usage.count++;
  usage.bytes += bytes;
  return undefined;
}

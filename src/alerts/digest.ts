import { describeCause, describeTarget } from '../engine/observers/failure-log.ts';
import { oneLine } from '../engine/observers/redact.ts';
import type { Failure } from '../policy/events.ts';
import type { ReportFailure } from '../reporter/types.ts';

export type AnyFailure = Failure & Partial<ReportFailure>;

const [MAX_GROUPS, MAX_SAMPLES, MAX_OWNERS] = [10, 100, 1000];

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

/** Cuts text to a number of UTF-8 bytes, between characters. */
export function cutToBytes(text: string, bytes: number): string {
  const encoder = new TextEncoder();
  if (encoder.encode(text).length <= bytes) return text;
  return `${text.slice(0, encoder.encodeInto(text, new Uint8Array(Math.max(bytes - 3, 0))).read)}…`;
}

/** The lines about one kind of failure. The error comes last, as it is the one to lose if the text is cut. */
function describe(failure: AnyFailure, count: number): string[] {
  const { key, instanceId, queue = '', owner, attempts, reason } = failure;
  const target = cutToBytes(describeTarget(failure), 300);
  const instance = cutToBytes(String(instanceId), 200);
  const single = key ? `Report of instance ${instance} was not delivered: ${target}` : `Call failed: ${target}`;
  const several = key
    ? `${count} reports were not delivered, among them instance ${instance}: ${target}`
    : `${count} calls failed: ${target}`;
  const command = `resilient-client outbox redrive ${count === 1 ? `${key} ` : ''}--name ${quoted(queue)}`;
  return [
    count === 1 ? single : several,
    `Owner: ${cutToBytes(owner ?? 'none set', 200)}`,
    `Attempts: ${attempts} (reason: ${reason})`,
    ...(key ? [`Redrive with reporter.redrive(), or: ${command}`] : []),
    `Last error: ${describeCause(failure)}`,
  ].map((line) => oneLine(line));
}

/** Any number of failures, in bounded memory, to be told in one message. */
export class Digest {
  count = 0;
  /** How many failures each owner has. */
  readonly owners = new Map<string, number>();
  readonly samples: AnyFailure[] = [];
  #groups = new Map<string, { first: AnyFailure; count: number }>();

  add(failure: AnyFailure): void {
    const { owner, label, reason, status, queue } = failure;
    this.count++;
    if (this.samples.length < MAX_SAMPLES) this.samples.push(failure);
    if (owner && (this.owners.has(owner) || this.owners.size < MAX_OWNERS))
      this.owners.set(owner, (this.owners.get(owner) ?? 0) + 1);
    const kind = JSON.stringify([describeTarget(failure), owner, label, reason, status, queue]);
    const group = this.#groups.get(kind);
    if (group) group.count++;
    else if (this.#groups.size < MAX_GROUPS) this.#groups.set(kind, { first: failure, count: 1 });
  }

  /** Plain text. Only the line breaks are ours; all else may come from errors and instances. */
  text(): string {
    const groups = [...this.#groups.values()];
    const parts = groups.map(({ first, count }) => describe(first, count).join('\n'));
    const untold = groups.reduce((left, { count }) => left - count, this.count);
    if (groups.length > 1) parts.unshift(`${this.count} failures`);
    if (untold) parts.push(`And ${untold} more of other kinds.`);
    return parts.join('\n\n');
  }
}

import { formatDuration } from '../backoff/duration.ts';
import { describeCause, describeTarget, kindOfCause } from '../engine/observers/failure-log.ts';
import { oneLine } from '../engine/observers/redact.ts';
import { parseUrl } from '../http/request/url.ts';
import type { Failure } from '../policy/events.ts';
import { causeText } from '../reporter/queue/cause-text.ts';
import { shellWord } from '../reporter/support/shell-word.ts';
import type { ReportFailure, StallNotice } from '../reporter/api/types.ts';

export type AnyFailure = Failure & Partial<ReportFailure>;

const MAX_GROUPS = 10;
const MAX_SAMPLES = 100;
const MAX_OWNERS = 1000;

/**
 * A command to paste, or '' if the command line cannot reach the store. Without `--no`, npx would download a package of
 * that name from the registry wherever this one is not installed.
 */
const commandFor = (words: string, queue: string, storeFlags?: string): string =>
  storeFlags ? `npx --no -- resilient-client outbox ${words} --name ${shellWord(queue)} ${storeFlags}` : '';

/** Cuts text to a number of UTF-8 bytes, between characters. */
export function cutToBytes(text: string, bytes: number): string {
  const encoder = new TextEncoder();
  if (encoder.encode(text).length <= bytes) return text;
  return `${text.slice(0, encoder.encodeInto(text, new Uint8Array(Math.max(bytes - 3, 0))).read)}…`;
}

/** Failures with the same origin, owner and cause. */
interface Group {
  first: AnyFailure;
  count: number;
  targetsDiffer?: boolean;
}

/** The lines about one group of failures. The error comes last, since it matters least if the text is cut. */
function describe({ first: failure, count, targetsDiffer }: Group): string[] {
  const { key, instanceId, queue = '', owner, attempts, reason, storeFlags } = failure;
  const target = cutToBytes(describeTarget(failure), 300);
  const instance = cutToBytes(String(instanceId), 200);
  const single = key ? `Report of instance ${instance} was not delivered: ${target}` : `Call failed: ${target}`;
  const several = key
    ? `${count} reports were not delivered, among them instance ${instance}: ${target}`
    : `${count} calls failed${targetsDiffer ? ', among them' : ''}: ${target}`;
  // BullMQ cannot tell which dead letters are superseded, and refuses the filter.
  const [filter, flag] = storeFlags?.startsWith('--redis') ? ['', ''] : ['{ superseded: false }', ' --skip-superseded'];
  const command = commandFor(`redrive${flag}${count === 1 ? ` ${key}` : ''}`, queue, storeFlags);
  return [
    count === 1 ? single : several,
    `Owner: ${cutToBytes(owner ?? 'none set', 200)}`,
    `Attempts: ${attempts} (reason: ${reason})`,
    ...(key ? [`Redrive with reporter.redrive(${filter})${command && `, or: ${command}`}`] : []),
    `Last error: ${reason === 'skipped' && !failure.status && !failure.error ? 'none, an operator skipped it' : describeCause(failure)}`,
  ].map((line) => oneLine(line));
}

function describeNotice(notice: StallNotice): string[] {
  const { state, queue, url, pending, dead, oldestAge, since, owner, instanceId, storeFlags } = notice;
  const name = cutToBytes(queue, 200);
  const target = /^https?:/.test(url) ? `: POST ${cutToBytes(url, 300)}` : '';
  const age = pending ? `, the oldest for ${formatDuration(oldestAge - (oldestAge % 1000))}` : '';
  const command = state === 'stalled' && commandFor('pending', queue, storeFlags);
  return [
    `${state === 'ok' ? `Queue ${name} delivers again` : `Queue ${name} is stalled`}${target}`,
    ...(instanceId === undefined
      ? []
      : [`${state === 'ok' ? 'Was stuck' : 'Stuck'}: instance ${cutToBytes(String(instanceId), 200)}`]),
    `Owner: ${cutToBytes(owner ?? 'none set', 200)}`,
    `Backlog: ${pending} pending${age}, and ${dead} dead`,
    ...(command ? [`See why with: ${command}`] : []),
    `${state === 'ok' ? 'It had failed' : 'Failing'} since ${new Date(since).toISOString()}: ${causeText(notice)}`,
  ].map((line) => oneLine(line));
}

/** Collects any number of failures for one message, in bounded memory. */
export class Digest {
  count = 0;
  /** How many failures each owner has. */
  readonly owners = new Map<string, number>();
  readonly samples: AnyFailure[] = [];
  /** The latest stall notice of each queue. */
  readonly notices = new Map<string, StallNotice>();
  #groups = new Map<string, Group>();

  add(subject: AnyFailure | StallNotice): void {
    if (!('state' in subject)) return this.#addFailure(subject);
    if (this.notices.has(subject.queue) || this.notices.size < MAX_SAMPLES) this.notices.set(subject.queue, subject);
    if (subject.owner && !this.owners.has(subject.owner)) this.owners.set(subject.owner, 0);
  }

  #addFailure(failure: AnyFailure): void {
    const { owner, label, reason, url = '', queue } = failure;
    this.count++;
    if (this.samples.length < MAX_SAMPLES) this.samples.push(failure);
    if (owner && (this.owners.has(owner) || this.owners.size < MAX_OWNERS))
      this.owners.set(owner, (this.owners.get(owner) ?? 0) + 1);
    const kind = JSON.stringify([parseUrl(url)?.origin, owner, label, reason, kindOfCause(failure), queue]);
    const group = this.#groups.get(kind);
    if (group) {
      group.count++;
      group.targetsDiffer ||= describeTarget(failure) !== describeTarget(group.first);
    } else if (this.#groups.size < MAX_GROUPS) this.#groups.set(kind, { first: failure, count: 1 });
  }

  /** The message as plain text. Anything but the line breaks may come from errors and instances, so is untrusted. */
  text(): string {
    const groups = [...this.#groups.values()];
    const parts = groups.map((group) => describe(group).join('\n'));
    const untold = groups.reduce((left, { count }) => left - count, this.count);
    if (groups.length > 1) parts.unshift(`${this.count} failures`);
    if (untold) parts.push(`And ${untold} more of other kinds.`);
    const notices = [...this.notices.values()].map((notice) => describeNotice(notice).join('\n'));
    return [...notices, ...parts].join('\n\n');
  }
}

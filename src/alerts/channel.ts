import { duration, type Duration } from '../backoff/duration.ts';
import { ConfigError } from '../config/config-error.ts';
import { callable, listOf, record, shape, text, type Reader, type Shaped } from '../config/readers.ts';
import { causes } from '../engine/errors/match-error.ts';
import { logLine } from '../engine/observers/log-line.ts';
import { createResilientFetch } from '../http/fetch.ts';
import type { Fetch } from '../http/plain-fetch.ts';
import { readRetryAfter } from '../engine/answers/retry-after.ts';
import { parseUrl } from '../http/request/url.ts';
import { after, systemClock, type Clock } from '../policy/clock.ts';
import type { Failure } from '../policy/events.ts';
import { clock } from '../policy/common-fields.ts';
import type { StallNotice } from '../reporter/api/types.ts';
import { isHtmlPage } from '../reporter/support/peek.ts';
import { within } from '../reporter/support/waiting.ts';
import { Digest } from './digest.ts';

/** Sends an alert about a failure or a stalled queue. Resolves when the service has accepted the message. */
export type Alert = (failure: Failure | StallNotice) => Promise<void>;

/** An alert function that merges bursts of failures into digests. `flush` sends the waiting digest early. */
export interface AlertSender extends Alert {
  /**
   * Sends the waiting alerts as soon as the service's rate limit allows. Resolves when they are sent or have failed for
   * good, or after `timeout`. Never rejects.
   */
  flush(options?: {
    /** The longest time to wait. Default: 10s. */
    timeout?: Duration;
  }): Promise<void>;
}

/** The options that all alert senders share. `slack` and `wecom` take only these. */
export interface ChannelOptions {
  /** The webhook's URL. It is a secret, and appears in no error. */
  url: string | URL;
  /** The user ids to mention, by owner. */
  mentions?: Record<string, readonly string[]>;
  /** Default: the global `fetch`. */
  fetch?: Fetch;
  /** Default: the system's time and timers. */
  clock?: Clock;
}

/** Makes a reader for a secret option. Its error does not quote the value. */
export const secret =
  (test: RegExp, expected: string): Reader<string> =>
  (value, path) => {
    const given = value instanceof URL ? value.href : value;
    if (typeof given === 'string' && test.test(given)) return given;
    throw new ConfigError(path, `expected ${expected}`);
  };

const readUrl: Reader<string> = (value, path) => {
  const url = parseUrl(String(value));
  return secret(/^https?:\/\/[^/@]+\//, 'an http or https URL without credentials')(url, path);
};

const userId: Reader<string> = (value, path) => {
  if (/^[^\s<>"&|]+$/.test(text(value, path))) return value as string;
  throw new ConfigError(path, 'expected a bare user id, without spaces or markup');
};

export const CHANNEL_FIELDS = {
  url: readUrl,
  mentions: (value: unknown, path: string) =>
    new Map(
      Object.entries(record(value, path)).map(([owner, ids]) => [owner, listOf(userId)(ids, `${path}.${owner}`)]),
    ),
  fetch: callable as Reader<Fetch>,
  clock,
};

export interface Message {
  digest: Digest;
  /** The users to mention. */
  users: string[];
  /** A copy of the webhook's URL, to which a signature may be added. */
  url: URL;
  now: number;
}

/** The parts that differ between alert services. */
export interface Service {
  name: string;
  /** The milliseconds between messages that keep under the service's rate limit. */
  spacing: number;
  /** Builds the request. Called for each try, so that a signature is fresh. */
  request(message: Message): Promise<{ body: string; headers?: Record<string, string> }>;
  /** For a service that reports errors with HTTP 200: the field with the error code, and which codes to retry. */
  refusal?: { field: string; olderField?: string; isTransient(code: number, answer: Record<string, unknown>): boolean };
}

interface Refusal {
  why: string;
  transient: boolean;
  retryAfter?: number;
}

const TRIES = 3;
const LONGEST_GAP = 30_000;
const QUIET = 60_000;
const FLUSH_TIMEOUT = 10_000;

/** An invalid option is only logged: `flush` is called as a process exits, where throwing would lose the alert. */
function readFlushTimeout(options: unknown): number {
  try {
    return shape({ timeout: duration })(options ?? {}, 'flush').timeout ?? FLUSH_TIMEOUT;
  } catch (error) {
    logLine(console, (error as Error).message, 'warn');
    return FLUSH_TIMEOUT;
  }
}

async function judge(response: Response, { refusal }: Service, now: number): Promise<Refusal | undefined> {
  const { ok, status } = response;
  const answer = Object(refusal && (await response.json().catch(() => undefined))) as Record<string, unknown>;
  const code = refusal && (answer[refusal.field] ?? answer[refusal.olderField!]);
  // The service's own text is left out: it can quote the URL's token.
  const coded = typeof code === 'number' && code !== 0 ? `${refusal!.field} ${code}` : undefined;
  const transientCode = !!coded && refusal!.isTransient(code as number, answer);
  if (!ok) {
    const transient = transientCode || status >= 500 || status === 429 || status === 408;
    return { why: `HTTP ${status}${coded ? `, ${coded}` : ''}`, transient, retryAfter: readRetryAfter(response, now) };
  }
  // A login page, or a URL that is no webhook's, answers 200 too.
  if (!refusal)
    return (await isHtmlPage(response)) ? { why: 'it answered with an HTML page', transient: false } : undefined;
  if (code === 0) return undefined;
  return { why: coded ?? `its answer has no ${refusal.field}`, transient: transientCode };
}

/** An alert function that sends a failure at once, and merges those that follow it closely into digests. */
export function createChannel(service: Service, options: Shaped<typeof CHANNEL_FIELDS>): AlertSender {
  const { mentions, clock = systemClock } = options;
  const href = readUrl(options.url, 'url');
  const post = createResilientFetch({
    fetch: options.fetch,
    maxAttempts: 1,
    readBody: true,
    breaker: false,
    logger: false,
  });
  let gathering: { digest: Digest; sent: Promise<void> } | undefined;
  let previous: Promise<unknown> = Promise.resolve();
  /** `allowedAt`: when the rate limit allows the next message. `nextAt`: when it is sent if nobody flushes. */
  let allowedAt = -Infinity;
  let nextAt = -Infinity;
  /** The digest that `flush` is waiting for. `endGap` cuts short a digest's wait for `nextAt`. */
  let flushed: Digest | undefined;
  let endGap: (() => void) | undefined;
  let gap = service.spacing;
  let warnedOf: unknown;

  async function tryOnce(digest: Digest): Promise<Refusal | undefined> {
    const users = [...new Set([...digest.owners.keys()].flatMap((owner) => mentions?.get(owner) ?? []))];
    const url = new URL(href);
    const { body, headers } = await service.request({ digest, users, url, now: clock.now() });
    try {
      const init = {
        method: 'POST',
        redirect: 'manual',
        body,
        headers: { 'content-type': 'application/json', ...headers },
      } as const;
      return await judge(await post(url, init), service, clock.now());
    } catch (error) {
      // The error's message may quote the webhook's URL, so only its name and code are used.
      const chain = causes(error);
      return {
        why: String(chain.findLast(({ code }) => typeof code === 'string')?.code ?? chain[0]?.name),
        transient: true,
      };
    }
  }

  async function waitForTurn(digest: Digest): Promise<void> {
    if (allowedAt > clock.now()) await new Promise<void>((wake) => after(clock, allowedAt - clock.now(), wake));
    if (flushed === digest || nextAt <= clock.now()) return;
    let cancelTimer!: () => void;
    await new Promise<void>((wake) => (cancelTimer = after(clock, nextAt - clock.now(), (endGap = wake))));
    cancelTimer();
  }

  async function send(digest: Digest): Promise<void> {
    // The gap doubles while a burst goes on, so that a long one makes few messages.
    gap = clock.now() - nextAt > QUIET ? service.spacing : Math.min(gap * 2, LONGEST_GAP);
    for (let tries = 1, refusal; ; tries++) {
      const wait = allowedAt - clock.now();
      if (wait <= QUIET && nextAt > clock.now()) await waitForTurn(digest);
      if (gathering?.digest === digest) gathering = undefined;
      if (wait > QUIET) throw new Error(`${service.name} did not take the alert: it asked for a pause`);
      refusal = await tryOnce(digest);
      allowedAt = clock.now() + Math.max(service.spacing * (refusal ? tries : 1), refusal?.retryAfter ?? 0);
      nextAt = refusal ? allowedAt : clock.now() + gap;
      if (!refusal) return;
      if (!refusal.transient || tries === TRIES)
        throw new Error(`${service.name} did not take the alert: ${refusal.why}`);
    }
  }

  const alert: Alert = (failure) => {
    if (!gathering) {
      const digest = new Digest();
      gathering = { digest, sent: previous.then(() => send(digest)) };
      previous = gathering.sent.catch(() => {});
    }
    gathering.digest.add(failure);
    return gathering.sent;
  };

  function warnOfUnsent(): void {
    if (warnedOf !== previous)
      logLine(console, `flush has timed out, and ${service.name} has not taken an alert yet`, 'warn');
    warnedOf = previous;
  }

  async function flush(given?: unknown): Promise<void> {
    flushed = gathering?.digest;
    endGap?.();
    await within(readFlushTimeout(given), previous, warnOfUnsent, clock);
  }

  return Object.assign(alert, { flush });
}

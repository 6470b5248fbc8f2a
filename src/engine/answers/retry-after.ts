import { parseDuration } from '../../backoff/duration.ts';
import type { Policy } from '../../policy/policy.ts';
import { headerOf } from './header.ts';
import type { Answer } from './sdk-error.ts';

const HTTP_DATE = /^[a-z]+, (\d\d?)[ -]([a-z]{3})[ -](\d{4}|\d\d) (\d\d:\d\d):([0-5]\d|60) GMT$/i;
/** An ISO date with its time zone, without which it would be read as local time. */
const ISO_DATE = /^\d{4}-.*:.*[Z+-]/;
const ASCTIME = /^(\w{3}) (\w{3}) +(\d+) (\S+) (\d{4})$/;

/** The three date forms of RFC 9110, or NaN. By itself `Date.parse` takes nonsense, and reads asctime as local time. */
export function parseHttpDate(text: string, now: number): number {
  const [, day, month, year = '', time, second] = HTTP_DATE.exec(text.replace(ASCTIME, '$1, $3 $2 $5 $4 GMT')) ?? [];
  // A two-digit year is the latest that is at most 50 years ahead.
  const horizon = new Date(now).getUTCFullYear() + 50;
  const date = new Date(`${day} ${month} ${year.length > 2 ? year : horizon - ((horizon - +year) % 100)} ${time} GMT`);
  // The seconds are added last, since a Date has no leap second.
  return date.getUTCDate() === Number(day) ? +date + Number(second) * 1000 : NaN;
}

const amount = (text: string): number => (/^\d+(\.\d+)?$/.test(text) ? +text : NaN);

interface Quota {
  /** Empty if the server does not say. */
  remaining: string;
  reset: string;
}

const QUOTA_HEADERS = [
  'ratelimit-*',
  'x-ratelimit-*',
  'x-rate-limit-*',
  'x-ratelimit-*-requests',
  'x-ratelimit-*-tokens',
];

/**
 * Parses `RateLimit`, such as `"burst";a=0;w=2, "day";a=9;w=80`. Earlier drafts have `r` and `t` for `a` and `w`, or
 * `limit=9, remaining=0, reset=2`.
 */
function quotasInField(field: string): Quota[] {
  const unquoted = field.replace(/"(\\.|[^"\\])*"/g, '');
  const items = /(^|, ?)reset=/.test(unquoted) ? [unquoted] : unquoted.split(',');
  return items
    .map((item) => Object.fromEntries(item.split(/[;, ]/).map((parameter) => parameter.split('='))))
    .map(({ a = '', w = '', r = a, t = w, remaining = r, reset = t }) => ({ remaining, reset }))
    .filter(({ remaining, reset }) => /^\d+$/.test(remaining + reset));
}

function quotasOf(response: Answer): Quota[] {
  const paired = QUOTA_HEADERS.map((pattern) => ({
    remaining: headerOf(response, pattern.replace('*', 'remaining')),
    reset: headerOf(response, pattern.replace('*', 'reset')),
  }));
  return [...quotasInField(headerOf(response, 'ratelimit')), ...paired];
}

/** Added to a time given in whole seconds, since the true time may be anywhere within that second. */
const SECOND = 1000;

/** A reset is seconds, an epoch time, a date, or a duration such as `6m0s`. */
function timeUntilReset(reset: string, serverNow: number): number {
  const value = amount(reset);
  // A reset of 0 seconds may be rounded down, so wait one second.
  if (value < 1e9) return value * 1000 || SECOND;
  // Nobody means a wait of 31 years: that is an epoch time, in milliseconds or seconds.
  if (value >= 1e12) return value - serverNow;
  const time = value * 1000 || (ISO_DATE.test(reset) ? Date.parse(reset) : parseHttpDate(reset, serverNow));
  return time ? time + (reset.includes('.') ? 0 : SECOND) - serverNow : parseDuration(reset);
}

/** The time until every spent quota resets, or NaN. Unspent ones are ignored: many servers always send them. */
function timeUntilQuotas(response: Answer, serverNow: number, throttled: boolean): number {
  const isSpent = ({ remaining }: Quota): boolean => (remaining ? Number(remaining) <= 0 : throttled);
  const waits = quotasOf(response)
    .filter(isSpent)
    .map(({ reset }) => timeUntilReset(reset, serverNow))
    .filter((wait) => !Number.isNaN(wait));
  return waits.length ? Math.max(...waits) : NaN;
}

/** The statuses that by themselves say that a quota is spent. */
const THROTTLING = [413, 429, 503];

/** The milliseconds until the retry time in a response's headers. Negative if that time is past. */
export function timeUntilNamed(
  response: Answer,
  now: number,
  throttled = THROTTLING.includes(response.status),
): number | undefined {
  const header = (name: string): string => headerOf(response, name);
  // Dates are measured against the server's clock, since the client's may be wrong.
  const serverNow = parseHttpDate(header('date'), now) || now;
  // A header that is sent twice arrives as a list.
  const longest = (name: string): number => Math.max(...header(name).split(', ').map(amount));
  const secondsOrDate = (name: string): number[] => [
    longest(name) * 1000,
    parseHttpDate(header(name).replace(/(GMT|\d{4}), .*/, '$1'), now) + SECOND - serverNow,
  ];
  return [
    longest('retry-after-ms'),
    longest('x-ms-retry-after-ms'),
    ...secondsOrDate('retry-after'),
    ...secondsOrDate('x-ratelimit-retry-after'),
    throttled || response.status === 403 ? timeUntilQuotas(response, serverNow, throttled) : NaN,
  ].find((candidate) => !Number.isNaN(candidate));
}

/** The wait that a response asks for. A time in the past gives `undefined`, so the backoff applies. */
export function readRetryAfter(response: Answer, now: number, throttled?: boolean): number | undefined {
  const wait = timeUntilNamed(response, now, throttled);
  return wait === undefined || wait < 0 ? undefined : wait;
}

export const obeysRetryAfter = ({ retryAfter }: Policy, status: number): boolean =>
  !!retryAfter && (retryAfter.statuses?.includes(status) ?? true);

/** The wait that a response asks for, if the policy obeys that. */
export const waitAskedIn = (response: Answer | undefined, policy: Policy): number | undefined =>
  response && obeysRetryAfter(policy, response.status) ? readRetryAfter(response, policy.clock.now()) : undefined;

/** The server's explicit advice on whether to retry, from the headers that OpenAI and Stripe send. */
export function readShouldRetry(response: Answer): boolean | undefined {
  const advice = (headerOf(response, 'x-should-retry') || headerOf(response, 'stripe-should-retry')).toLowerCase();
  return advice === 'true' || advice === 'false' ? advice === 'true' : undefined;
}

/**
 * Maps a response that asks for a wait under `failover` to the milliseconds until another base is ready. The wait
 * applies to one base only, so the reporter need not pause its queue for longer than this.
 */
export const timeUntilOtherBase = /* @__PURE__ */ new WeakMap<object, number>();

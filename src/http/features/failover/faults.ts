import { headerOf } from '../../../engine/answers/header.ts';
import { listed } from '../../../engine/errors/match-error.ts';
import { logLine } from '../../../engine/observers/log-line.ts';
import { notify } from '../../../engine/observers/listeners.ts';
import { errorOf, originHealthOf, statusOf, timedOut, valueOf } from '../../../engine/call/outcome.ts';
import type { Failed, Outcome } from '../../../engine/call/outcome.ts';
import { DEFAULT_STATUSES } from '../../../policy/retry-on.ts';
import type { RequestCall } from '../../request-task.ts';
import { pageUrl } from '../../request/url.ts';
import { isNetworkError, isRedirectLoop, isTlsError } from '../../response/network-error.ts';
import type { FaultKind } from './base-health.ts';
import type { Base } from './itinerary.ts';

// Decides which outcomes count against a base, and reports changes in its health.

/** A CDN answers with these when it could not reach the origin, and so has not passed the request on. */
export const ORIGIN_UNREACHABLE = [521, 523, 525, 526, 530];

/** Whether an error is the base's fault, though no retry there would mend it: a bad certificate or a redirect loop. */
const isPermanentError = (error: unknown): boolean => isTlsError(error) || isRedirectLoop(error);

/** Whether a status says that the base cannot serve, retried or not. Of the 5xx, only 501 and 505 blame the request. */
export const isFaultStatus = (status: number): boolean =>
  DEFAULT_STATUSES.includes(status) || (status > 501 && status < 600 && status !== 505);

/** Whether the failure is not worth a retry at the same base, though another base may serve the call. */
export function isPermanentFault({ policy }: RequestCall, outcome: Outcome<Response>): outcome is Failed<Response> {
  if (outcome.kind === 'unwanted')
    return !outcome.recoverable && isFaultStatus(outcome.status!) && !DEFAULT_STATUSES.includes(outcome.status!);
  return (
    outcome.kind === 'threw' && isPermanentError(outcome.error) && listed(outcome.error, policy.retryOn) === undefined
  );
}

/** Whether the call's deadline has passed, or the caller's signal has timed out, as with `AbortSignal.timeout`. */
export const isOutOfTime = (call: RequestCall): boolean =>
  call.remaining() <= 0 || call.signal?.reason?.name === 'TimeoutError';

/**
 * Applies `change` to a base's health. `why` is given for a failure. If the base starts failing or recovers, this tells
 * the log and the listeners. If it starts failing, calls queued for it move to another base.
 */
function changeHealth(call: RequestCall, { href, health }: Base, change: (now: number) => void, why?: string): void {
  const { logger, listeners = [], telemetry } = call.policy;
  const now = call.now();
  const wasFailing = health.isFailing(now);
  change(now);
  const isFailing = health.isFailing(now);
  if (isFailing && !wasFailing) for (const moveOn of health.queued) moveOn();
  const state = isFailing ? 'failing' : why ? health.told : 'ok';
  if (state === health.told && !telemetry) return;
  const base = new URL(href).origin;
  if (telemetry) telemetry.noteBase(base, state);
  if (state === health.told) return;
  health.told = state;
  logLine(logger, `the base ${base} is ${state === 'ok' ? 'back' : `failing (${why})`}`, 'warn');
  notify(listeners, 'onFailover', () => ({ base, state }));
}

export const noteSuccess = (call: RequestCall, base: Base, began: number): void =>
  changeHealth(call, base, (now) => base.health.noteSuccess(began, now));

const noteFailure = (call: RequestCall, base: Base, began: number, kind: FaultKind, why: string): void =>
  changeHealth(call, base, (now) => base.health.noteFailure(kind, began, now), why);

export const noteWait = (call: RequestCall, base: Base, ms: number): void =>
  changeHealth(call, base, (now) => base.health.noteWait(ms, now), 'it asked for a wait');

/** A browser's cache can answer for a base that is down, and the response does not show that it was cached. */
const mayBeFromCache = (call: RequestCall, response: Response): boolean =>
  !!pageUrl() && call.task.method === 'GET' && /max-age=[1-9]/.test(headerOf(response, 'cache-control'));

/** Updates a base's health from the outcome of a request. */
export function noteOutcome(call: RequestCall, base: Base, began: number, outcome: Outcome<unknown>): void {
  const status = statusOf(outcome);
  if (!status && (timedOut(outcome) || isOutOfTime(call))) {
    // If the whole call ran out of time, blame this base only if its request had at least half of that time.
    const hadTime = !isOutOfTime(call) || call.now() - began >= began - call.started;
    if (hadTime) noteFailure(call, base, began, 'timeout', 'no answer in time');
  } else if (outcome.kind === 'unwanted' && outcome.retryAfter) noteWait(call, base, outcome.retryAfter);
  else if (originHealthOf(outcome) === 'bad' || isFaultStatus(status!) || isPermanentError(errorOf(outcome))) {
    noteFailure(call, base, began, 'other', status ? `HTTP ${status}` : 'no connection');
  } else if (status && !mayBeFromCache(call, valueOf(outcome) as Response)) noteSuccess(call, base, began);
}

export function noteBodyError(call: RequestCall, base: Base, error: unknown): void {
  if (isNetworkError(error)) noteFailure(call, base, call.now(), 'body', 'a body was cut or fell silent');
}

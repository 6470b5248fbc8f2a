import { guardsAt } from '../../../engine/features/admission.ts';
import { follow } from '../../../engine/call/follow-signal.ts';
import type { Slots } from '../../../engine/guards/slot-queue.ts';
import { readRetryAfter } from '../../../engine/answers/retry-after.ts';
import type { FeatureKey } from '../../../policy/policy.ts';
import { limitSilence } from '../../body/limits.ts';
import { isUnread } from '../../body/real-body.ts';
import { ownerOf } from '../../body/owner.ts';
import { initOf } from '../../platform/foreign-fetch.ts';
import type { RequestCall } from '../../request-task.ts';
import { pageUrl } from '../../request/url.ts';
import { sideCall } from '../../side-call.ts';
import { PROBE_GAP } from './base-health.ts';
import { isFaultStatus, isOutOfTime, noteSuccess, noteWait } from './faults.ts';
import { itineraryOf, type Base } from './itinerary.ts';

/** The copy of a read keeps to the failing base's rate, and gets the credentials that a request to that base would. */
const FEATURES_OF_COPY: FeatureKey[] = ['admission', 'rate', 'beforeAttempt', 'auth'];

/** Makes one request beside a call. No log, listener or count sees it. */
function sendBeside(call: RequestCall, base: Base, init: RequestInit, only: FeatureKey[] = []): Promise<Response> {
  const { auth, timeout } = call.policy;
  // A browser's cache would answer for the base, or hold the probe behind a request that hangs.
  if (pageUrl()) init.cache = 'no-store';
  const own = sideCall(
    call,
    { method: init.method!, url: itineraryOf(call)!.urlAt(base)!, origin: base.origin, init, signal: init.signal! },
    { maxAttempts: 1, idempotencyKey: false, timeout: timeout || 60_000, auth: auth && { ...auth, renew: undefined } },
    { only, isUnobserved: true },
  );
  return own.stages.call(own);
}

/**
 * A HEAD without the call's headers, by the call's own way to the network, such as its `dispatcher`. In a browser it
 * needs no CORS, and so cannot see another origin's status.
 */
export function sendHead(call: RequestCall, base: Base, signal: AbortSignal): Promise<Response> {
  const bare = { headers: undefined, body: undefined, integrity: undefined, credentials: undefined };
  const mode = pageUrl() ? ({ mode: 'no-cors', redirect: 'follow' } as const) : ({ redirect: 'manual' } as const);
  return sendBeside(call, base, { ...call.task.replay.target.init, ...bare, ...mode, method: 'HEAD', signal });
}

async function sendCopy(call: RequestCall, base: Base, signal: AbortSignal): Promise<Response> {
  const { method, request, init } = call.task.replay.target;
  const copy = { ...init, method, headers: new Headers(call.task.replay.headers), signal };
  return sendBeside(call, base, request ? await initOf(request, copy, false) : copy, FEATURES_OF_COPY);
}

/** Sends a probe, and learns from its answer. */
async function probe(call: RequestCall, base: Base, kind: 'copy' | 'head', signal: AbortSignal): Promise<void> {
  const { task, policy } = call;
  const began = call.now();
  const response = await (kind === 'copy' ? sendCopy : sendHead)(call, base, signal);
  const wait = response.status >= 400 && policy.retryAfter && readRetryAfter(response, policy.clock.now());
  if (wait) return noteWait(call, base, wait);
  if (isFaultStatus(response.status) || isOutOfTime(call)) return;
  if (kind === 'head') return base.health.noteAnswerToHead();
  // Where a body has died, only one that ends or keeps flowing shows that the base is back.
  const body = base.health.down?.kind === 'body' && isUnread(response) && limitSilence(ownerOf(response).open(), task);
  if (body) while ((await body.read()) && call.now() - began < PROBE_GAP);
  noteSuccess(call, base, began);
  for (const guard of guardsAt(call, base.origin)) guard.noteOriginIsBack?.(call);
}

/** Starts a probe, and gives how to stop it. It outlives its call, but not a reporter that has made the call. */
function startProbe(call: RequestCall, base: Base, kind: 'copy' | 'head'): () => void {
  const controller = new AbortController();
  const unfollow = call.signal?.reporter && follow(call.signal.reporter.closed, stop);
  function stop(): void {
    unfollow?.();
    controller.abort();
  }
  probe(call, base, kind, controller.signal).then(stop, stop);
  return stop;
}

/** Checks a failing base that the call passes over, if that is due: it starts a probe, or gives the base for a trial. */
export function checkBases(call: RequestCall, chosen: Base): { trial?: Base; stopProbe?(): void } {
  const itinerary = itineraryOf(call)!;
  const { bases } = itinerary;
  const isRead = call.task.method === 'GET' || call.task.method === 'HEAD';
  const hasQueue = ({ origin }: Base): boolean =>
    guardsAt(call, origin).some((guard) => ((guard as Partial<Slots>).timeUntilSlot?.(call) ?? 0) > 0);
  // A spare is checked only when it may be needed.
  for (const base of call.attempts || chosen.health.down ? bases : bases.slice(0, bases.indexOf(chosen))) {
    if (base === chosen || !base.health.down || base.hasBeenTried || base.hasBeenPassedOver) continue;
    base.hasBeenPassedOver = true;
    const check = itinerary.isUsable(base) && !hasQueue(base) && base.health.claimCheck(isRead, call.now());
    if (check) return check === 'trial' ? { trial: base } : { stopProbe: startProbe(call, base, check) };
  }
  return {};
}

import { guardsAt } from '../../../engine/features/admission.ts';
import { follow } from '../../../engine/call/follow-signal.ts';
import type { Slots } from '../../../engine/guards/slot-queue.ts';
import { valueOf } from '../../../engine/call/outcome.ts';
import type { FeatureKey } from '../../../policy/policy.ts';
import { limitSilence } from '../../body/limits.ts';
import { sourceOf } from '../../body/source.ts';
import { initOf } from '../../platform/foreign-fetch.ts';
import type { RequestCall } from '../../request-task.ts';
import { pageUrl } from '../../request/url.ts';
import { sideCall } from '../../side-call.ts';
import { PROBE_GAP, READ, REPEATABLE_WRITE, SINGLE_WRITE, type Probe } from './base-health.ts';
import { isFaultStatus, isOutOfTime, noteSuccess, noteWait } from './faults.ts';
import { itineraryOf, type Base } from './itinerary.ts';

/** The copy of a read keeps to the failing base's rate, and gets the credentials that a request to that base would. */
const FEATURES_OF_COPY: FeatureKey[] = ['admission', 'rate', 'beforeAttempt', 'auth'];

/**
 * What turns a call's init into a bare HEAD. The way to the network stays, such as a `dispatcher`. In a browser the HEAD
 * needs no CORS, and so cannot see another origin's status.
 */
const bareHead = (): RequestInit => ({
  method: 'HEAD',
  body: undefined,
  integrity: undefined,
  credentials: undefined,
  headers: undefined,
  ...(pageUrl() ? { mode: 'no-cors', redirect: 'follow' } : { redirect: 'manual' }),
});

/** Makes one request beside a call, and gives the call that has made it. No log, listener or count sees it. */
export async function sendBeside(
  call: RequestCall,
  base: Base,
  kind: Probe,
  signal: AbortSignal,
): Promise<RequestCall> {
  const { auth, timeout } = call.policy;
  const { target, headers } = call.task.replay;
  let init: RequestInit = { ...target.init, method: target.method, headers, signal };
  // A browser's cache would answer for the base, or hold the probe behind a request that hangs.
  if (pageUrl()) init.cache = 'no-store';
  if (kind === 'head') init = { ...init, ...bareHead() };
  else if (target.request) init = await initOf(target.request, init, false);
  const own = sideCall(
    call,
    {
      method: init.method!,
      url: itineraryOf(call)!.urlAt(base)!,
      origin: base.origin,
      init,
      signal,
    },
    { maxAttempts: 1, idempotencyKey: false, timeout: timeout || 60_000, auth: auth && { ...auth, renew: undefined } },
    {
      features: call.shared.features.filter(({ key }) => kind === 'copy' && FEATURES_OF_COPY.includes(key)),
      observer: undefined,
    },
  );
  await own.stages.call(own);
  return own;
}

/** Sends a probe, and learns from its answer. */
async function probe(call: RequestCall, base: Base, kind: Probe, signal: AbortSignal): Promise<void> {
  const { last, task, started } = await sendBeside(call, base, kind, signal);
  if (last?.kind === 'unwanted' && last.retryAfter) return noteWait(call, base, last.retryAfter);
  const response = valueOf(last)!;
  if (isFaultStatus(response.status) || isOutOfTime(call)) return;
  if (kind === 'head') return base.health.noteAnswerToHead();
  // Where a body has died, only one that ends or keeps flowing shows that the base is back.
  const body = base.health.down?.kind === 'body' && response.body && limitSilence(sourceOf(response.body), task);
  if (body) while ((await body.read()) && call.now() - started < PROBE_GAP);
  noteSuccess(call, base, started);
  for (const guard of guardsAt(call, base.origin)) guard.noteOriginIsBack?.(call);
}

/** Starts a probe, and gives how to stop it. It outlives its call, but not a reporter that has made the call. */
function startProbe(call: RequestCall, base: Base, kind: Probe): () => void {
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
  const { task, policy } = call;
  const isRepeatable = task.mayRepeat() && policy.maxAttempts > 1;
  const risk = task.method === 'GET' || task.method === 'HEAD' ? READ : isRepeatable ? REPEATABLE_WRITE : SINGLE_WRITE;
  const hasQueue = ({ origin }: Base): boolean =>
    guardsAt(call, origin).some((guard) => ((guard as Partial<Slots>).timeUntilSlot?.(call) ?? 0) > 0);
  // A spare is checked only when it may be needed.
  for (const base of call.attempts || chosen.health.down ? bases : bases.slice(0, bases.indexOf(chosen))) {
    if (base === chosen || !base.health.down || base.hasBeenTried || base.hasBeenPassedOver) continue;
    base.hasBeenPassedOver = true;
    const check = itinerary.isUsable(base) && !hasQueue(base) && base.health.claimCheck(risk, call.now());
    if (check) return check === 'trial' ? { trial: base } : { stopProbe: startProbe(call, base, check) };
  }
  return {};
}

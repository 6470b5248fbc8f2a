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

/** A `copy` probe obeys the failing base's rate limit, and gets the same credentials as a real request there. */
const FEATURES_OF_COPY: FeatureKey[] = ['admission', 'rate', 'beforeAttempt', 'auth'];

/**
 * Overrides that turn a call's init into a bare HEAD. Transport options, such as `dispatcher`, are kept. In a browser
 * the HEAD is `no-cors`, so it cannot see another origin's status.
 */
const bareHead = (): RequestInit => ({
  method: 'HEAD',
  body: undefined,
  integrity: undefined,
  credentials: undefined,
  headers: undefined,
  ...(pageUrl() ? { mode: 'no-cors', redirect: 'follow' } : { redirect: 'manual' }),
});

/** Sends one probe on behalf of a call, and returns the probe's own call. Logs, listeners and stats ignore it. */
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

/** Sends a probe, and updates the base's health from its answer. */
async function probe(call: RequestCall, base: Base, kind: Probe, signal: AbortSignal): Promise<void> {
  const { last, task, started } = await sendBeside(call, base, kind, signal);
  if (last?.kind === 'unwanted' && last.retryAfter) return noteWait(call, base, last.retryAfter);
  const response = valueOf(last)!;
  if (isFaultStatus(response.status) || isOutOfTime(call)) return;
  if (kind === 'head') return base.health.noteAnswerToHead();
  // If the base is down for a failed body, it is back only once a body ends or keeps flowing for `PROBE_GAP`.
  const body = base.health.down?.kind === 'body' && response.body && limitSilence(sourceOf(response.body), task);
  if (body) while ((await body.read()) && call.now() - started < PROBE_GAP);
  noteSuccess(call, base, started);
  for (const guard of guardsAt(call, base.origin)) guard.noteOriginIsBack?.(call);
}

/** Starts a probe, and returns a function that stops it. It outlives its call, but stops if the reporter closes. */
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

/** If a down base that the call skips is due for a check, starts a probe of it, or returns it for a trial. */
export function checkBases(call: RequestCall, chosen: Base): { trial?: Base; stopProbe?(): void } {
  const itinerary = itineraryOf(call)!;
  const { bases } = itinerary;
  const { task, policy } = call;
  const isRepeatable = task.mayRepeat() && policy.maxAttempts > 1;
  const risk = task.method === 'GET' || task.method === 'HEAD' ? READ : isRepeatable ? REPEATABLE_WRITE : SINGLE_WRITE;
  const hasQueue = ({ origin }: Base): boolean =>
    guardsAt(call, origin).some((guard) => ((guard as Partial<Slots>).timeUntilSlot?.(call) ?? 0) > 0);
  // Bases less preferred than `chosen` are checked only on a retry, or if `chosen` is down.
  for (const base of call.attempts || chosen.health.down ? bases : bases.slice(0, bases.indexOf(chosen))) {
    if (base === chosen || !base.health.down || base.hasBeenTried || base.hasBeenPassedOver) continue;
    base.hasBeenPassedOver = true;
    const check = itinerary.isUsable(base) && !hasQueue(base) && base.health.claimCheck(risk, call.now());
    if (check) return check === 'trial' ? { trial: base } : { stopProbe: startProbe(call, base, check) };
  }
  return {};
}

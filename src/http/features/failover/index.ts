import type { Stages } from '../../../engine/call/call.ts';
import { CircuitOpenError } from '../../../engine/errors/errors.ts';
import { timeUntilOtherBase } from '../../../engine/answers/retry-after.ts';
import { errorOf, isSkipped, REPEAT, valueOf } from '../../../engine/call/outcome.ts';
import type { Failed, Outcome, Repeat } from '../../../engine/call/outcome.ts';
import { initOf } from '../../platform/foreign-fetch.ts';
import type { FetchWrapper, HttpOptionFeature, RequestCall } from '../../request-task.ts';
import { isTlsError } from '../../response/network-error.ts';
import { ownerOf } from '../../body/owner.ts';
import { neverLeft } from '../unsent.ts';
import { readBases } from './bases.ts';
import { isPermanentFault, noteBodyError, noteOutcome, ORIGIN_UNREACHABLE } from './faults.ts';
import { itineraryOf, type Itinerary } from './itinerary.ts';
import { checkBases, sendBeside } from './probe.ts';

// `pickBase` chooses the base of each request, and this feature applies it. Only `hedge` uses two bases at once.

/** The reason with which a queued attempt is interrupted, so that the call goes on at another base. */
const MOVE_ON = /* @__PURE__ */ new Error('The call has moved to another base');

async function attempt(
  next: Stages<Response, RequestCall>['attempt'],
  call: RequestCall,
  itinerary: Itinerary,
): Promise<Outcome<Response> | Repeat> {
  const { task } = call;
  const planned = itinerary.upcoming?.base ?? (task.sent ? itinerary.current : undefined);
  const picked = itinerary.pick({ planned }).base;
  const { trial, stopProbe } = task.parent ? {} : checkBases(call, picked);
  const { base } = itinerary.choose({ base: trial ?? picked, wait: 0 });
  itinerary.pointAt(base);
  task.mustNotHedge = !!trial;

  const hasBetter = (): boolean => itinerary.pick({ planned: base }).base !== base;
  const moveOn = (): unknown => hasBetter() && call.interrupt(MOVE_ON);
  itinerary.leaveQueue = () => base.health.queued.delete(moveOn);
  base.health.queued.add(moveOn);
  const { sent } = task;
  const outcome = await next(call);
  itinerary.leaveQueue();
  trial?.health.noteEndOfTrial(call.now(), task.sent > sent);
  if (call.signal?.aborted) stopProbe?.();
  if (outcome.kind === 'repeat' || outcome.kind === 'succeeded' || call.isCalledOff(outcome)) return outcome;

  const error = errorOf(outcome);
  if (error === MOVE_ON || (error instanceof CircuitOpenError && task.sent === sent && hasBetter())) return REPEAT;

  const lacksFile = base !== (itinerary.resumesFrom ?? base) && 'retryable' in outcome && !outcome.retryable;
  if (!lacksFile || base.isRuledOut) return outcome;
  // This base may lack the file being resumed, or have another version. Rule it out without spending an attempt.
  base.isRuledOut = true;
  call.discard(valueOf(outcome));
  return call.sleep(itinerary.choose(itinerary.pick({ failed: base })).wait).then(
    () => REPEAT,
    (error) => call.stoppedBy(error),
  );
}

/** Sends the request to the current base, and counts errors in the response's body against that base. */
const wrapFetch: FetchWrapper = (fetch, call) => {
  const base = itineraryOf(call)?.current;
  if (!base) return fetch;
  const { url, replay } = call.task;
  return async (input, init) => {
    // A Request cannot change its URL, so one that goes to another base is made anew.
    const isElsewhere = (replay.target.request?.url ?? url) !== url;
    const moved = isElsewhere ? new Request(url, await initOf(input as Request, init!, replay.once)) : input;
    const response = await fetch(moved, init);
    ownerOf(response).onError((error) => noteBodyError(call, base, error));
    return response;
  };
};

/** Whether a failure shows that the request did not reach the backend. After a redirect, an earlier one may have. */
async function wasNotCarriedOut(call: RequestCall, failure: Failed<Response>, signal: AbortSignal): Promise<boolean> {
  if (failure.kind === 'unwanted') return ORIGIN_UNREACHABLE.includes(failure.status!) && !failure.value.redirected;
  if (!isTlsError(failure.error)) return neverLeft(failure.error, call.task);
  // A TLS error does not name its host, which may be a redirect's. A HEAD checks whether the base itself fails.
  return sendBeside(call, itineraryOf(call)!.current, 'head', signal).then(() => false, isTlsError);
}

/** Other bases for the URLs below `baseUrl`. */
export const failover: HttpOptionFeature<'failover'> = {
  key: 'failover',
  reader: () => readBases,
  wrapFetch,
  stages: {
    attempt(next, call) {
      const itinerary = itineraryOf(call);
      return itinerary ? attempt(next, call, itinerary) : next(call);
    },
    nextOrigin(_, call) {
      const itinerary = itineraryOf(call);
      // `upcoming` is unset only for a hedged request, which picks its base here.
      return itinerary && (itinerary.upcoming ??= itinerary.pick({ failed: itinerary.current })).base.origin;
    },
    run(next, call, permits) {
      const itinerary = itineraryOf(call);
      if (!itinerary) return next(call, permits);
      const { base } = itinerary.upcoming!;
      const began = call.now();
      itinerary.leaveQueue!();
      itinerary.pointAt(base);
      itinerary.upcoming = undefined;
      base.hasBeenTried = true;
      // The last permit ends first, so queued calls leave a failing base before one of them gets the freed slot.
      function end(outcome?: Outcome<unknown>): void {
        if (!outcome) return;
        // A hedged request may have changed the current base. Restore this one, so logs and listeners name it.
        if (outcome.kind !== 'stopped') itinerary!.pointAt(base);
        noteOutcome(call, base, began, outcome);
      }
      return next(call, [...permits, { kind: 'permit', end }]);
    },
    review(next, call, outcome) {
      const itinerary = itineraryOf(call);
      if (!itinerary || !isPermanentFault(call, outcome)) return next(call, outcome);
      itinerary.current.isRuledOut = true;
      return next(call, { ...outcome, retryable: true });
    },
    async plan(next, call, failure) {
      const itinerary = itineraryOf(call);
      if (!itinerary) return next(call, failure);
      const { task, policy } = call;
      const { current } = itinerary;
      const asked = failure.retryAfter;
      const longest = policy.retryAfter ? policy.retryAfter.max : 0;
      current.readyAt = asked && (asked > longest ? Infinity : call.now() + asked);
      if (asked && failure.kind === 'unwanted') timeUntilOtherBase.set(failure.value, itinerary.timeUntilOtherBase());
      // A resuming call counts the cut as a failure before it has sent anything. It tries the same base first.
      const staysHere = !task.sent && !isSkipped(failure);
      const { base } = itinerary.choose(staysHere ? { base: current, wait: 0 } : itinerary.pick({ failed: current }));
      if (base === current) return next(call, current.isRuledOut ? { ...failure, retryable: false } : failure);
      const isInDoubt = failure.retryable && !task.mayRepeat(failure) && !task.replay.once;
      if (isInDoubt && (await call.waitFor((signal) => wasNotCarriedOut(call, failure, signal))))
        task.noteNotCarriedOut();
      return next(call, { ...failure, retryAfter: undefined });
    },
    async backoff(next, call, failure) {
      const wait = await next(call, failure);
      const { current, upcoming } = itineraryOf(call) ?? {};
      if (wait === undefined || !upcoming || upcoming.base === current) return wait;
      // The backoff delays only a return to the failed base. The call now waits just until the next base is ready.
      current!.readyAt ??= call.now() + wait;
      return upcoming.wait;
    },
  },
};

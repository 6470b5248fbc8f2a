import type { Call, Stages } from '../../engine/call.ts';
import type { Feature } from '../../engine/chain.ts';
import { stopped, type Outcome } from '../../engine/outcome.ts';
import { isOffline } from '../platform/offline.ts';

/** A call that may be repeated tries this often, in case the browser is wrong. */
const TRY_EVERY = 3000;

/** For a request that can be sent only once, and whose turn in a queue came while the browser was offline. */
const WENT_OFFLINE = /* @__PURE__ */ stopped(undefined);

async function waitForNetwork(call: Call<Response>): Promise<void> {
  let wake!: (event: unknown) => void;
  const online = new Promise((resolve) => globalThis.addEventListener?.('online', (wake = resolve)));
  await call.sleep(TRY_EVERY, online).finally(() => globalThis.removeEventListener?.('online', wake));
}

async function attemptWhenOnline(
  attempt: Stages<Response>['attempt'],
  call: Call<Response>,
): Promise<Outcome<Response>> {
  for (;;) {
    if (isOffline()) await waitForNetwork(call);
    const { attempts } = call;
    const wasOffline = isOffline();
    if (wasOffline && !call.task.mayRepeat()) continue;
    const outcome = await attempt(call);
    if (!(wasOffline || isOffline()) || call.isCalledOff(outcome)) return outcome;
    if (call.attempts === attempts) {
      // A hook that needs the network, as `token` may, gets another chance too.
      if (outcome.kind === 'stopped' && outcome.reason !== 'not-retryable') return outcome;
    } else if (outcome.kind === 'threw' && outcome.retryable && call.task.mayRepeat(outcome)) call.refundAttempt();
    else return outcome;
  }
}

/** `waitOnline`: what fails while the browser is offline counts neither for the call nor against the origin. */
export const waitOnline: Feature<Response> = {
  attempt: (next, call) =>
    call.policy.waitOnline ? attemptWhenOnline(next, call).catch((error) => call.stoppedBy(error)) : next(call),
  admit: (next, call, permits) =>
    call.policy.waitOnline && isOffline() && !call.task.mayRepeat() ? WENT_OFFLINE : next(call, permits),
  run(next, call, permits) {
    if (!call.policy.waitOnline) return next(call, permits);
    const untold = (outcome?: Outcome<unknown>): boolean => outcome?.kind === 'threw' && isOffline();
    return next(
      call,
      permits.map((permit) => ({ ...permit, end: (outcome) => permit.end(untold(outcome) ? undefined : outcome) })),
    );
  },
};

import { flag } from '../../config/readers.ts';
import type { Stages } from '../../engine/call/call.ts';
import { REPEAT, type Outcome, type Repeat } from '../../engine/call/outcome.ts';
import { isOffline, noteAnswer, saysOffline } from '../platform/offline.ts';
import type { HttpOptionFeature, RequestCall } from '../request-task.ts';

/** While offline, a call that is safe to repeat still sends a request this often, in case the browser is wrong. */
const TRY_EVERY = 3000;

async function waitForNetwork(call: RequestCall): Promise<void> {
  call.observer?.onWait?.(call, 'offline');
  let wake!: (event: unknown) => void;
  const online = new Promise((resolve) => globalThis.addEventListener?.('online', (wake = resolve)));
  await call.sleep(TRY_EVERY, online).finally(() => globalThis.removeEventListener?.('online', wake));
}

async function attemptWhenOnline(
  attempt: Stages<Response, RequestCall>['attempt'],
  call: RequestCall,
): Promise<Outcome<Response> | Repeat> {
  if (isOffline()) await waitForNetwork(call);
  const { attempts, task } = call;
  const wasOffline = isOffline();
  if (wasOffline && !task.mayRepeat()) return REPEAT;
  const outcome = await attempt(call);
  if (outcome.kind === 'repeat' || !(wasOffline || isOffline()) || call.isCalledOff(outcome)) return outcome;
  if (call.attempts > attempts)
    return outcome.kind === 'threw' && outcome.retryable && task.mayRepeat(outcome) ? REPEAT : outcome;
  // No request was made. If a hook threw, try again too: it may need the network, as `auth.token` may.
  return outcome.kind === 'stopped' && outcome.reason !== 'not-retryable' ? outcome : REPEAT;
}

/** Waits while the browser is offline. Failures meanwhile use up no attempts, and the guards do not count them. */
export const waitOnline: HttpOptionFeature<'waitOnline'> = {
  key: 'waitOnline',
  reader: () => flag,
  stages: {
    attempt: (next, call) => attemptWhenOnline(next, call).catch((error) => call.stoppedBy(error)),
    // The browser may have gone offline while the call was in a queue.
    admit: (next, call, permits) => (isOffline() && !call.task.mayRepeat() ? REPEAT : next(call, permits)),
    async run(next, call, permits) {
      const saidOffline = saysOffline();
      const failedOffline = (outcome?: Outcome<unknown>): boolean => outcome?.kind === 'threw' && saysOffline();
      const lenient = permits.map((permit) => ({
        ...permit,
        end: (outcome?: Outcome<unknown>) => permit.end(failedOffline(outcome) ? undefined : outcome),
      }));
      const outcome = await next(call, lenient);
      if (outcome.kind !== 'stopped') noteAnswer(saidOffline, outcome.kind !== 'threw');
      return outcome;
    },
  },
};

import { ConfigError } from '../../config/config-error.ts';
import type { Call, Stages } from '../../engine/call.ts';
import type { Feature } from '../../engine/chain.ts';
import { runHook } from '../../engine/features/before-attempt.ts';
import { endPermits } from '../../engine/guards/permits.ts';
import { failedWith } from '../../engine/observers/redact.ts';
import { statusOf, stopped, valueOf, type Outcome, type Stopped, type Succeeded } from '../../engine/outcome.ts';
import { isOnListedOrigin } from '../../policy/failover.ts';
import type { AuthPolicy } from '../../policy/policy.ts';
import type { PolicyOptions, ResilientFetch } from '../options.ts';
import type { RequestTask, Sender } from '../request-task.ts';
import { pageUrl, parseUrl } from '../request/url.ts';
import { latestRenewal, renewing, startRenewal, TOO_SLOW, type Renewal } from './renewals.ts';
import { noteUser, stopForUser } from './user.ts';

/** In a browser a call cannot tell whether `renew` has made it, so one that may be such a call waits only this long. */
const LONGEST_BLIND_WAIT = 1000;

/** The policy of the fetch that `renew` is given. */
export const UNHINDERED = {
  auth: false,
  timeout: false,
  deadline: false,
  breaker: false,
  concurrency: false,
  rate: false,
  hedge: false,
} as const satisfies PolicyOptions;

/** A queued call gives its turn back with this while the token is being renewed. */
const WAIT_FOR_TOKEN = /* @__PURE__ */ stopped(undefined);

/** It is gone with the call. */
interface CallState {
  /** The renewal under way when the call began, and whether that is known to have made it. */
  during?: Renewal;
  isRenewsOwn?: boolean;
  waitedFor?: Renewal;
  isRepeated?: boolean;
  /** What went out with the latest attempt, and the last renewal that had ended by then. */
  sent?: { token: unknown; after?: Renewal };
}

const states = new WeakMap<object, CallState>();

const taskOf = (call: Call<Response>): RequestTask => call.task as RequestTask;
const authOf = (call: Call<Response>): AuthPolicy => call.policy.auth as AuthPolicy;

/** The renewal that a call has to wait for before it is sent, if there is one. */
function renewalAhead(call: Call<Response>): Renewal | undefined {
  const renewal = latestRenewal(authOf(call));
  const { isRenewsOwn, waitedFor } = states.get(call.task)!;
  return renewal?.isOver || isRenewsOwn || renewal === waitedFor ? undefined : renewal;
}

/** Sends the token. It is kept out of the call's own headers, which listeners see. */
export const withToken: Sender = (fetch, task) => {
  const token = task.policy.auth && states.get(task)!.sent?.token;
  if (!token) return fetch;
  return (input, init) => {
    const headers = new Headers(task.replay.headers);
    headers.set('authorization', `Bearer ${token}`);
    return fetch(input, { ...init, headers });
  };
};

const isRefusal = (outcome: Outcome<Response>, task: RequestTask): outcome is Succeeded<Response> => {
  if (statusOf(outcome) !== 401) return false;
  // After a redirect, the 401 may be another origin's, or for a GET that followed a POST that was carried out.
  const { redirected, url } = valueOf(outcome)!;
  return !redirected || (task.isIdempotent() && parseUrl(url)?.origin === parseUrl(task.url)?.origin);
};

/** An attempt that waits for any renewal first. The call's timeout ends that wait, and the old token is then tried. */
async function attemptAfterRenewal(
  attempt: Stages<Response>['attempt'],
  call: Call<Response>,
): Promise<Outcome<Response>> {
  const state = states.get(call.task)!;
  const renewal = renewalAhead(call);
  if (renewal) {
    const isBlind = renewal === state.during && !renewing.isCertain;
    state.waitedFor = renewal;
    await call.sleep(
      Math.min(isBlind ? LONGEST_BLIND_WAIT : Infinity, call.policy.timeout || Infinity),
      renewal.worked,
    );
  }
  const outcome = stopForUser(call) ?? (await attempt(call));
  return outcome === WAIT_FOR_TOKEN ? attemptAfterRenewal(attempt, call) : outcome;
}

/** `auth`, for the origin of `baseUrl` or of the page. `fetchForRenew` is the client's own, under `UNHINDERED`. */
export function auth(baseUrl: string | undefined, fetchForRenew: ResilientFetch): Feature<Response> {
  async function takeCredentials(call: Call<Response>): Promise<Stopped | undefined> {
    const task = taskOf(call);
    const state = states.get(task)!;
    state.sent = undefined;
    const home = parseUrl(baseUrl ?? pageUrl() ?? '')?.origin;
    if (!home) throw new ConfigError('auth', 'expected a baseUrl beside it');
    const origin = parseUrl(task.url)?.origin;
    const isHome = origin === home || isOnListedOrigin(call.policy.failover, origin);
    if (!isHome || task.replay.headers.has('authorization')) return undefined;
    if (renewalAhead(call)) return WAIT_FOR_TOKEN;
    const renewal = latestRenewal(authOf(call));
    const after = renewal?.isOver ? renewal : undefined;
    async function readToken(): Promise<Stopped | undefined> {
      let token;
      try {
        token = await authOf(call).token?.();
      } catch (error) {
        return { ...stopped(error), shownAs: new Error(failedWith('auth.token', error)) };
      }
      if (token && (typeof token !== 'string' || /[^ -~]/.test(token))) {
        throw new ConfigError('auth.token', 'expected it to give text that fits in a header');
      }
      state.sent = { token, after };
      return undefined;
    }
    return call.waitFor(readToken, { timeout: call.policy.timeout });
  }

  /** Gives the renewal that makes a refused request worth repeating, or true if its token is replaced already. */
  async function renewFor(call: Call<Response>): Promise<Renewal | boolean> {
    const { token, renew } = authOf(call);
    const { timeout } = call.policy;
    const refused = states.get(call.task)!.sent!;
    const isReplaced = async (): Promise<boolean> => (await token?.()) !== refused.token;
    const wasReplaced = await call.waitFor(isReplaced, { timeout });
    if (stopForUser(call)) return false;
    let renewal = latestRenewal(authOf(call))!;
    if (renewal === refused.after) {
      if (wasReplaced || !renew) return wasReplaced;
      renewal = startRenewal(call.policy, async (signal) => {
        // Another tab may have had its turn meanwhile.
        if ((await isReplaced()) || stopForUser(call)) return;
        const fetch: ResilientFetch = (input, init) =>
          fetchForRenew(input, { ...init, signal: init?.signal ?? signal });
        await renewing.run(renewal, () => renew({ fetch, signal }));
      });
    }
    await call.sleep(timeout || Infinity, renewal.worked);
    if (!renewal.isOver) renewal.complain(TOO_SLOW);
    return ((renewal.isOver && (await renewal.worked)) || wasReplaced) && renewal;
  }

  async function attemptWithRenewal(
    attempt: Stages<Response>['attempt'],
    call: Call<Response>,
  ): Promise<Outcome<Response>> {
    const task = taskOf(call);
    const state = states.get(task)!;
    const stopping = (error: unknown): Stopped => call.stoppedBy(error);
    const outcome = await attemptAfterRenewal(attempt, call).catch(stopping);
    if (!state.sent || state.isRenewsOwn || state.isRepeated || !isRefusal(outcome, task)) return outcome;
    state.isRepeated = true;
    // The caller gets this 401 unless another request is made.
    call.hold(outcome);
    call.refundAttempt();
    task.setAside(outcome.value, outcome.controller);
    const renewal = await renewFor(call).catch(() => false);
    if (renewal && !task.replay.once) {
      task.noteHarmless();
      const repeated = await attemptAfterRenewal(attempt, call).catch(stopping);
      const hookThrew = repeated.kind === 'stopped' && repeated.reason === 'not-retryable';
      if (statusOf(repeated) === 401 && renewal !== true) renewal.complain('the new one got 401 too');
      if (!call.held || hookThrew) return repeated;
    }
    if (call.signal?.aborted) return stopped(call.signal.reason);
    call.takeHeld();
    call.countAttempt();
    return outcome;
  }

  return {
    call(next, call) {
      if (call.policy.auth) {
        const during = latestRenewal(authOf(call));
        states.set(call.task, { during, isRenewsOwn: during && !during.isOver && during === renewing.current });
        noteUser(call);
      }
      return next(call);
    },
    attempt: (next, call) => (call.policy.auth ? attemptWithRenewal(next, call) : next(call)),
    admit: (next, call, permits) =>
      call.policy.auth
        ? runHook(call, permits, () => takeCredentials(call)).then(
            (refusal) => stopForUser(call) ?? refusal ?? next(call, permits),
          )
        : next(call, permits),
    // A twin passes no admission.
    run(next, call, permits) {
      const refusal = call.policy.auth && stopForUser(call);
      if (refusal) endPermits(permits);
      return refusal ? Promise.resolve(refusal) : next(call, permits);
    },
  };
}

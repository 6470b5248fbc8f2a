import { ConfigError, refuse } from '../../../config/config-error.ts';
import { callable, plainShape } from '../../../config/readers.ts';
import { callState } from '../../../engine/call/call-state.ts';
import type { Stages } from '../../../engine/call/call.ts';
import { authFacts } from '../../../engine/errors/credential-errors.ts';
import { RenewalError, timeoutError } from '../../../engine/errors/errors.ts';
import { runHook } from '../../../engine/guards/hook-deadlock.ts';
import { endPermits } from '../../../engine/guards/permits.ts';
import { threw } from '../../../engine/stages/judge.ts';
import { failedWith } from '../../../engine/observers/redact.ts';
import { REPEAT, statusOf, stopped, valueOf } from '../../../engine/call/outcome.ts';
import type { Outcome, Repeat, Stopped, Succeeded } from '../../../engine/call/outcome.ts';
import type { AuthPolicy } from '../../../policy/policy.ts';
import type { Fetch } from '../../plain-fetch.ts';
import type { FetchWrapper, HttpOptionFeature, RequestCall, RequestTask } from '../../request-task.ts';
import { pageUrl, parseUrl } from '../../request/url.ts';
import { isOnListedOrigin } from '../failover/bases.ts';
import { latestRenewal, Renewal, renewing, tokenOf, TOO_SLOW, type RenewalResult } from './renewals.ts';
import { noteUser, stopForUser } from './user.ts';

/** How to get a Bearer token, and a new one after a 401. */
export interface AuthOptions {
  /** Returns the token, just before each request. If it is empty, no header is sent. With cookies, leave it out. */
  token?: () => string | null | undefined | Promise<string | null | undefined>;
  /**
   * Renews the token after a 401. It runs once for all of a user's affected calls, which are then repeated. Throw if
   * the session is over.
   */
  renew?: (given: {
    /** Has the client's base URL and headers. It sends no token, waits in no queue, and ends with `signal`. */
    fetch: Fetch;
    /** Aborts after 30s. */
    signal: AbortSignal;
  }) => unknown;
  /** Returns the signed-in user's id, synchronously. If the id changes, a call makes no further request. */
  user?: () => unknown;
}

/**
 * In a browser, a call cannot tell whether `renew` made it. To avoid a deadlock, a call that `renew` may have made
 * waits only this long for the renewal.
 */
const LONGEST_BLIND_WAIT = 1000;

/** Auth state of one call. */
interface AuthState {
  /** The user's latest renewal when the call began. */
  atStart?: Renewal;
  /** Whether `renew` itself made this call, which therefore must not wait for the renewal. */
  isMadeByRenew?: boolean;
  /** The renewal that the attempt under way has waited for before its request. */
  waitedFor?: Renewal;
  /** The renewal that the call's last 401 has started or joined. */
  joined?: Renewal;
  /** The token that the latest request carried, and the last renewal that had ended by then. */
  sent?: { token: unknown; after?: Renewal };
  /** Set while the call is repeated after a 401, with the renewal that gave the new token. */
  repeat?: { renewal?: Renewal };
}

const authOf = (call: RequestCall): AuthPolicy => call.policy.auth as AuthPolicy;

const stateOf = callState((call: RequestCall): AuthState => {
  const { current } = renewing;
  noteUser(call);
  return {
    atStart: latestRenewal(call),
    isMadeByRenew: current && !current.result && current.renew === authOf(call).renew,
  };
});

const mayBeMadeBy = (renewal: Renewal, call: RequestCall): boolean =>
  renewal === stateOf(call).atStart && renewal.mayCallClient && !renewing.isCertain;

/** The renewal that a call has to wait for before it is sent, if there is one. */
function renewalAhead(call: RequestCall): Renewal | undefined {
  const renewal = latestRenewal(call);
  const { isMadeByRenew, waitedFor } = stateOf(call);
  return renewal?.result || isMadeByRenew || renewal === waitedFor ? undefined : renewal;
}

/** Reads the token for the next request. During a renewal it returns `REPEAT`, so the call frees its slot. */
async function readToken(call: RequestCall): Promise<Stopped | Repeat | undefined> {
  const { task, policy } = call;
  const state = stateOf(call);
  state.sent = undefined;
  const home = parseUrl(task.client.baseUrl ?? pageUrl() ?? '')?.origin;
  if (!home) throw new ConfigError('auth', 'expected a baseUrl beside it');
  const origin = parseUrl(task.url)?.origin;
  const isHome = origin === home || isOnListedOrigin(policy.failover, origin);
  if (!isHome || task.replay.headers.has('authorization')) return undefined;
  if (renewalAhead(call)) return REPEAT;
  const renewal = latestRenewal(call);
  const after = renewal?.result && renewal;
  async function read(): Promise<Stopped | undefined> {
    let token;
    try {
      token = await tokenOf(call);
    } catch (error) {
      return { ...stopped(error), shownAs: new Error(failedWith('auth.token', error)) };
    }
    if (token && (typeof token !== 'string' || /[^ -~]/.test(token))) {
      throw new ConfigError('auth.token', 'expected it to give text that fits in a header');
    }
    state.sent = { token, after };
    return undefined;
  }
  return call.waitFor(read, { timeout: policy.timeout });
}

/** Sends the token. It is kept out of the call's own headers, which listeners see. */
const withToken: FetchWrapper = (fetch, call) => {
  const token = stateOf(call).sent?.token;
  if (!token) return fetch;
  return (input, init) => {
    const headers = new Headers(call.task.replay.headers);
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

/** Joins or starts the renewal of a refused token. The call's timeout ends its own wait, but not the renewal. */
async function replaceToken(call: RequestCall): Promise<{ result: RenewalResult; renewal?: Renewal }> {
  const { renew } = authOf(call);
  const { timeout } = call.policy;
  const state = stateOf(call);
  const refused = state.sent!;
  const isReplaced = async (): Promise<boolean> => (await tokenOf(call)) !== refused.token;
  const wasReplaced = await call.waitFor(isReplaced, { timeout });
  let renewal = latestRenewal(call);
  if (!renewal || renewal === refused.after) {
    if (wasReplaced || !renew || state.joined?.result === 'refused')
      return { result: wasReplaced ? 'renewed' : 'refused' };
    renewal = new Renewal(call, refused.token, async () => !(await isReplaced()) && !stopForUser(call));
  }
  state.joined = renewal;
  if (!renewal.result) call.observer?.onWait?.(call, 'renewal', call.attempts);
  await call.sleep(timeout || Infinity, renewal.ended);
  if (!renewal.result && mayBeMadeBy(renewal, call)) {
    // `renew` may be awaiting this very call. Return the 401 to break the deadlock.
    renewal.complain(TOO_SLOW);
    return { result: 'refused' };
  }
  const { result = { cause: timeoutError({}, 'timeout', timeout || 0) } } = renewal;
  return {
    result: result !== 'renewed' && (await call.waitFor(isReplaced, { timeout })) ? 'renewed' : result,
    renewal,
  };
}

/** Handles a 401 by renewing the token. The caller gets the 401 only if the session is over. */
async function afterRefusal(call: RequestCall, refusal: Succeeded<Response>): Promise<Outcome<Response> | Repeat> {
  const { task, policy } = call;
  task.setAside(refusal.value, refusal.controller);
  const { result, renewal } = await replaceToken(call).catch((error) => {
    if (stopForUser(call)) return { result: 'refused', renewal: undefined } as const;
    call.discard(refusal.value);
    throw error;
  });
  if (result === 'refused' || stopForUser(call)) return { ...refusal, shownAs: stateOf(call).joined?.error };
  call.discard(refusal.value);
  task.noteNotCarriedOut();
  if (result !== 'renewed') {
    const error = new RenewalError('The token could not be renewed for now', { cause: result.cause });
    return { ...threw(error, true, policy), retryAfter: result.retryAfter };
  }
  if (task.replay.once)
    return stopped(new RenewalError('The token is renewed, but a streamed body cannot be sent again'));
  stateOf(call).repeat = { renewal };
  return REPEAT;
}

async function attemptWithToken(
  attempt: Stages<Response, RequestCall>['attempt'],
  call: RequestCall,
): Promise<Outcome<Response> | Repeat> {
  const state = stateOf(call);
  const renewal = renewalAhead(call);
  if (renewal) {
    // If the wait ends first, the old token is tried.
    const limit = mayBeMadeBy(renewal, call) ? LONGEST_BLIND_WAIT : Infinity;
    state.waitedFor = renewal;
    call.observer?.onWait?.(call, 'renewal');
    await call.sleep(Math.min(limit, call.policy.timeout || Infinity), renewal.ended);
  }
  const outcome = stopForUser(call) ?? (await attempt(call));
  if (outcome.kind === 'repeat') return outcome;
  const { repeat } = state;
  // An attempt that was cut short, as when `failover` takes it out of a queue, has not tried the new token.
  if (outcome.kind !== 'stopped') state.repeat = undefined;
  if (!state.sent || state.isMadeByRenew || !isRefusal(outcome, call.task)) return outcome;
  repeat?.renewal?.complain('the new one got 401 too');
  return repeat ? outcome : afterRefusal(call, outcome);
}

/** Records `authFacts`, so that a reporter can redact the token from what it stores, and name the real cause. */
function noteFacts(call: RequestCall, outcome: Outcome<Response> | Repeat): Outcome<Response> | Repeat {
  if ('value' in outcome && outcome.status! >= 400)
    authFacts.set(Object(outcome.value.headers), { token: stateOf(call).sent?.token, renewalError: outcome.shownAs });
  return outcome;
}

/** Sends a token to the origins of `baseUrl` (or the page) and `failover`, and renews it after a 401. */
export const auth: HttpOptionFeature<'auth'> = {
  key: 'auth',
  reader: () => (value, path) => {
    const given = plainShape({ token: callable, renew: callable, user: callable })(value, path);
    return given.token || given.renew || given.user ? given : refuse(path, value, 'token(), renew() or both');
  },
  wrapFetch: withToken,
  stages: {
    call(next, call) {
      // Create the state now, to record the user before anything is awaited.
      stateOf(call);
      return next(call);
    },
    attempt: (next, call) =>
      attemptWithToken(next, call).then(
        (outcome) => noteFacts(call, outcome),
        (error) => call.stoppedBy(error),
      ),
    admit: (next, call, permits) =>
      runHook(call, permits, () => readToken(call)).then(
        (refusal) => stopForUser(call) ?? refusal ?? next(call, permits),
      ),
    // A hedged request skips `admit`, so the user is checked again here.
    run(next, call, permits) {
      const refusal = stopForUser(call);
      if (refusal) endPermits(permits);
      return refusal ? Promise.resolve(refusal) : next(call, permits);
    },
  },
};

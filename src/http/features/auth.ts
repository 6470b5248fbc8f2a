import { ConfigError } from '../../config/config-error.ts';
import type { Call, Stages } from '../../engine/call.ts';
import type { Feature } from '../../engine/chain.ts';
import { runHook } from '../../engine/features/before-attempt.ts';
import { statusOf, valueOf, type Outcome } from '../../engine/outcome.ts';
import type { AuthPolicy } from '../../policy/policy.ts';
import type { RequestTask, Sender } from '../request-task.ts';
import { pageUrl, parseUrl } from '../request/url.ts';
import { latestRenewal, renewing, startRenewal, type Renewal } from './renewals.ts';

/** In a browser a call cannot tell whether `renew` is waiting for it, so it waits for `renew` no longer than this. */
const LONGEST_BLIND_WAIT = 1000;

/** What went out with a call's latest attempt. It is gone with the call. */
interface Credentials {
  token: unknown;
  /** The last renewal that had ended by then. */
  after: Renewal | undefined;
}

const credentials = new WeakMap<object, Credentials>();
const repeated = new WeakSet<object>();

const taskOf = (call: Call<Response>): RequestTask => call.task as RequestTask;

const readToken = (call: Call<Response>): Promise<unknown> =>
  call.waitFor(() => (call.policy.auth as AuthPolicy).token?.(), { timeout: call.policy.timeout });

/** Sends the token. It is kept out of the call's own headers, which listeners see. */
export const withToken: Sender = (fetch, task) => {
  const token = task.policy.auth && credentials.get(task)?.token;
  if (!token) return fetch;
  return (input, init) => {
    const headers = new Headers(task.replay.headers);
    headers.set('authorization', `Bearer ${token}`);
    return fetch(input, { ...init, headers });
  };
};

/** Gives the renewal that makes a refused request worth repeating, or true if its token is replaced already. */
async function renewFor(call: Call<Response>, refused: Credentials): Promise<Renewal | true | undefined> {
  const auth = call.policy.auth as AuthPolicy;
  const isReplaced = (await readToken(call)) !== refused.token;
  let renewal = latestRenewal(auth);
  if (renewal === refused.after) {
    if (isReplaced || !auth.renew) return isReplaced || undefined;
    renewal = startRenewal(auth.renew, call.policy);
  }
  return (await call.waitFor(() => renewal!.worked)) || isReplaced ? renewal : undefined;
}

const isRefusal = (outcome: Outcome<Response>, task: RequestTask): boolean => {
  if (statusOf(outcome) !== 401) return false;
  // After a redirect, the 401 may be another origin's, or for a GET that followed a POST that was carried out.
  const { redirected, url } = valueOf(outcome)!;
  return !redirected || (task.isIdempotent() && parseUrl(url)?.origin === parseUrl(task.url)?.origin);
};

async function attemptWithRenewal(
  attempt: Stages<Response>['attempt'],
  call: Call<Response>,
): Promise<Outcome<Response>> {
  const task = taskOf(call);
  const running = latestRenewal(call.policy.auth as AuthPolicy);
  const isOwnCall = running && !running.isOver && running === renewing.current;
  let outcome: Outcome<Response> | undefined;
  try {
    if (running && !running.isOver && !isOwnCall)
      await call.sleep(renewing.isCertain ? Infinity : LONGEST_BLIND_WAIT, running.worked);
    outcome = await attempt(call);
    const refused = credentials.get(task);
    if (!refused || isOwnCall || repeated.has(task) || !isRefusal(outcome, task)) return outcome;
    repeated.add(task);
    const renewal = await renewFor(call, refused);
    if (!renewal || task.replay.once) return outcome;
    call.discard(valueOf(outcome));
    task.noteHarmless();
    call.refundAttempt();
    outcome = await attempt(call);
    if (statusOf(outcome) === 401 && renewal !== true) renewal.complain('the new one got 401 too');
    return outcome;
  } catch (error) {
    if (outcome && !call.signal?.aborted) return outcome;
    call.discard(valueOf(outcome));
    return call.stoppedBy(error);
  }
}

/** `auth`, for the origin of `baseUrl` or of the page. */
export function auth(baseUrl?: string): Feature<Response> {
  async function takeCredentials(call: Call<Response>): Promise<void> {
    const task = taskOf(call);
    credentials.delete(task);
    const home = parseUrl(baseUrl ?? pageUrl() ?? '')?.origin;
    if (!home) throw new ConfigError('auth', 'expected a baseUrl beside it');
    if (parseUrl(task.url)?.origin !== home || task.replay.headers.has('authorization')) return;
    const renewal = latestRenewal(call.policy.auth as AuthPolicy);
    const after = renewal?.isOver ? renewal : undefined;
    const token = await readToken(call);
    if (token && (typeof token !== 'string' || /[^ -~]/.test(token))) {
      throw new ConfigError('auth.token', 'expected it to give text that fits in a header');
    }
    credentials.set(task, { token, after });
  }
  return {
    attempt: (next, call) => (call.policy.auth ? attemptWithRenewal(next, call) : next(call)),
    admit: (next, call, permits) =>
      call.policy.auth
        ? runHook(call, permits, () => takeCredentials(call)).then(() => next(call, permits))
        : next(call, permits),
  };
}

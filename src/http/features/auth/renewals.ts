import { BoundedMap } from '../../../engine/collections/bounded-map.ts';
import { gettingCredentials } from '../../../engine/errors/credential-errors.ts';
import { RenewalError, TimeoutError } from '../../../engine/errors/errors.ts';
import { causes } from '../../../engine/errors/match-error.ts';
import type { Observer } from '../../../engine/observers/observer.ts';
import { describeError, redactUrl, secretsIn } from '../../../engine/observers/redact.ts';
import { statusOf } from '../../../engine/call/outcome.ts';
import { after } from '../../../policy/clock.ts';
import type { AuthPolicy, Policy } from '../../../policy/policy.ts';
import type { Fetch } from '../../plain-fetch.ts';
import { Scope } from '../../platform/scope.ts';
import type { RequestCall } from '../../request-task.ts';
import { whileOtherTabsWait } from './tab-lock.ts';
import { userOf } from './user.ts';

const RENEW_TIMEOUT = 30_000;

export const TOO_SLOW =
  'auth.renew did not end in time. If it calls this client, have it use the fetch that it is given';

/** Policy overrides for the `fetch` given to `renew`. The calls that await the token report its failures. */
const UNHINDERED = {
  auth: false,
  timeout: false,
  deadline: false,
  breaker: false,
  concurrency: false,
  rate: false,
  hedge: false,
  recover: false,
  failOn: false,
  logger: false,
  alert: false,
} as const;

/** A transient failure of a renewal, which leaves open whether the session is still valid. */
export interface Fault {
  cause: unknown;
  retryAfter?: number;
}

/** `refused`: `renew` threw for a reason of its own, so the session is over. */
export type RenewalResult = 'renewed' | 'refused' | Fault;

/** The latest renewal of each user, keyed by the `renew` function, which clients may share. */
const latest = new WeakMap<object, BoundedMap<unknown, Renewal>>();

/** Set for the calls that a `renew` makes itself. */
export const renewing = new Scope<Renewal>();

export const tokenOf = (call: RequestCall): Promise<unknown> =>
  gettingCredentials(() => (call.policy.auth as AuthPolicy).token?.());

const renewOf = (call: RequestCall): AuthPolicy['renew'] => (call.policy.auth as AuthPolicy).renew;

export const latestRenewal = (call: RequestCall): Renewal | undefined => latest.get(renewOf(call)!)?.get(userOf(call));

/**
 * One run of `renew` for one user, in the async context of the call that starts it. It must not retain that call: the
 * call holds the previous renewal, so the whole chain of renewals would leak.
 */
export class Renewal {
  readonly renew: NonNullable<AuthPolicy['renew']>;
  readonly ended: Promise<unknown>;
  result?: RenewalResult;
  /** Whether `renew` is running and has not used the fetch that it was given, so that it may be calling the client. */
  mayCallClient = false;
  /** Why the result is `refused`. */
  error?: RenewalError;
  #policy: Policy;
  #observer?: Observer;
  /** Describes the latest request of `renew`'s `fetch`, if it got a status of 400 or above. */
  #refusal?: string;
  #controller = new AbortController();
  /** Set if the latest request through the fetch of `renew` has failed. */
  #fault?: Fault;
  #hasComplained = false;

  /** `isNeeded` is asked once this tab holds the lock, since another tab may have renewed meanwhile. */
  constructor(call: RequestCall, token: unknown, isNeeded: () => Promise<boolean>) {
    this.#policy = call.policy;
    this.#observer = call.observer;
    this.renew = renewOf(call)!;
    const byUser = latest.get(this.renew) ?? new BoundedMap(1000, ({ result }: Renewal) => !result);
    latest.set(this.renew, byUser);
    byUser.put(userOf(call), this);
    this.ended = whileOtherTabsWait(call.policy.clock, RENEW_TIMEOUT, async () => {
      this.result = await this.#withinTimeout(this.#run(call, token, isNeeded));
      // Reading `stack` makes V8 release the error's stack frames, which would otherwise retain the call.
      for (const { stack } of causes(this.error ?? Object(this.result).cause)) void stack;
    });
  }

  /** Logs why the callers get their 401, once for all of them. */
  complain(why: string): void {
    if (!this.#hasComplained) this.#observer?.onProblem?.(this.#policy, 'auth', `the token was not renewed: ${why}`);
    this.#hasComplained = true;
  }

  #withinTimeout(work: Promise<RenewalResult>): Promise<RenewalResult> {
    return new Promise((resolve) => {
      const giveUp = (): void => {
        const cause = new TimeoutError(TOO_SLOW);
        resolve({ cause });
        this.#controller.abort(cause);
      };
      // This timer does not keep the process alive. The timers of the waiting calls do.
      void work.then(resolve).finally(after(this.#policy.clock, RENEW_TIMEOUT, giveUp, true));
    });
  }

  async #run(call: RequestCall, token: unknown, isNeeded: () => Promise<boolean>): Promise<RenewalResult> {
    const { renew } = this;
    const credentials = [token, ...call.task.replay.headers.values()];
    const fetch: Fetch = async (input, init) => {
      credentials.push(init?.body, ...new Headers(init?.headers).values());
      return this.#fetch(call, input, init);
    };
    try {
      this.mayCallClient = await isNeeded();
      if (this.mayCallClient) await renewing.run(this, () => renew({ fetch, signal: this.#controller.signal }));
      return this.#fault ?? 'renewed';
    } catch (error) {
      if (this.#fault || this.result) return this.#fault ?? 'refused';
      // `renew` may have stored a new token before it threw.
      credentials.push(await tokenOf(call).catch(() => {}));
      // The status is preferred, since the error may quote a secret of the token endpoint's that is not known here.
      const why = this.#refusal ?? `auth.renew threw ${describeError(error, '', secretsIn(credentials))}`;
      this.error = new RenewalError(`The token was not renewed: ${why}`);
      // Under `failOn`, each call logs this error as its own failure.
      if (!(this.#policy.failOn || []).includes(401)) this.complain(why);
      return 'refused';
    }
  }

  async #fetch(call: RequestCall, ...[input, init]: Parameters<Fetch>): Promise<Response> {
    const { retryAfter } = call.policy;
    const overrides = { ...UNHINDERED, retryAfter: retryAfter && { ...retryAfter, shared: false } };
    const own = call.task.client.prepareCall(
      input,
      { ...init, signal: init?.signal ?? this.#controller.signal },
      overrides,
    );
    own.task.parent = call;
    this.mayCallClient = false;
    try {
      const response = await own.stages.call(own);
      const { last } = own;
      const status = statusOf(last);
      const isFault = last?.kind === 'unwanted' && status !== 401;
      // Read the body here, so that a cut counts as a fault. If `renew` threw on it, that would count as `refused`.
      if (!isFault) await own.task.copy(response).arrayBuffer?.();
      const answer = `${own.task.method} ${redactUrl(own.task.url)} got HTTP ${status}`;
      this.#refusal = status! >= 400 ? answer : undefined;
      this.#fault = isFault
        ? { cause: Object.assign(new Error(answer), { status }), retryAfter: last.retryAfter }
        : undefined;
      return response;
    } catch (cause) {
      this.#fault = { cause };
      throw cause;
    }
  }
}

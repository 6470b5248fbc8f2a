import { asGroup, plainShape } from '../config/readers.ts';
import type { AnyFeature, OptionDefinition, OptionKey } from '../engine/feature.ts';
import { admission } from '../engine/features/admission.ts';
import { breaker as breakerFeature } from '../engine/features/breaker/index.ts';
import { budget as budgetFeature } from '../engine/features/budget.ts';
import { concurrency as concurrencyFeature } from '../engine/features/concurrency/index.ts';
import { controlFlow } from '../engine/features/control-flow.ts';
import { listeners as listenersFeature } from '../engine/features/listeners.ts';
import { rate as rateFeature } from '../engine/features/rate.ts';
import { Origins } from '../engine/guards/origins.ts';
import { FailureLog } from '../engine/observers/failure-log.ts';
import { FullObserver } from '../engine/observers/full-observer.ts';
import { auth as authFeature, type AuthOptions } from '../http/features/auth/index.ts';
import { preferredBase } from '../http/features/failover/bases.ts';
import { failover as failoverFeature } from '../http/features/failover/index.ts';
import { httpHedge } from '../http/features/hedge.ts';
import { idleTimeout as idleTimeoutFeature } from '../http/features/idle-timeout.ts';
import { readBody as readBodyFeature } from '../http/features/read-body.ts';
import { resume as resumeFeature } from '../http/features/resume/index.ts';
import { waitOnline as waitOnlineFeature } from '../http/features/wait-online.ts';
import type { EntryReaders } from '../policy/entry-readers.ts';
import type { HttpContext, Listener } from '../policy/events.ts';
import type {
  BreakerOptions,
  BudgetOptions,
  ConcurrencyOptions,
  HedgeOptions,
  RateOptions,
} from '../policy/options.ts';
import { addFeatures, feature, type Assembly, type Feature } from './feature.ts';
import { positiveTime, time } from './policy.ts';

/** mini's option readers: times are plain milliseconds, and errors have no spelling suggestions. */
const LIGHT_READERS: EntryReaders = {
  group: (fields) => asGroup(plainShape(fields)),
  duration: time,
  positiveDuration: positiveTime,
  timeLimit: positiveTime,
};

/** Checks a feature's option at once, and gives the value for `use` that installs the feature with it. */
function withOption<Key extends OptionKey>(
  definition: AnyFeature & OptionDefinition<Key>,
  given: unknown,
  prepare?: (assembly: Assembly) => void,
): Feature {
  const { key } = definition;
  const value = definition.reader(LIGHT_READERS)(given, key);
  definition.complete?.(value as never, key);
  return feature((assembly) => {
    prepare?.(assembly);
    addFeatures(assembly, definition);
    return { [key]: value };
  });
}

function addGuards(assembly: Assembly): void {
  assembly.origins ??= new Origins();
  addFeatures(assembly, admission);
}

/**
 * A circuit breaker for each origin. By default, while an origin is down, its retries share one probe request. Setting
 * any option gives a breaker with fixed thresholds instead, which fails calls at once. Times are milliseconds.
 *
 * @example
 * createFetch({ use: [breaker()] });
 */
export const breaker = (options: BreakerOptions<number> = {}): Feature =>
  withOption(breakerFeature, options, addGuards);

/**
 * Limits each origin's retries over the last 10 s. Without options, a failed retry uses up one of the budget, and a
 * successful retry earns one back.
 *
 * @example
 * createFetch({ use: [budget()] });
 */
export const budget = (options: BudgetOptions = {}): Feature => withOption(budgetFeature, options, addGuards);

/**
 * Bounds the attempts that are under way to each origin.
 *
 * @example
 * createFetch({ use: [concurrency({ limit: 10 })] });
 */
export const concurrency = (options: ConcurrencyOptions<number | 'adaptive', number> | 'adaptive'): Feature =>
  withOption(concurrencyFeature, options, addGuards);

/**
 * Makes attempts wait, so that at most `limit` go to one origin in any window of `per` milliseconds.
 *
 * @example
 * createFetch({ use: [rate({ limit: 10, per: 1000 })] });
 */
export const rate = (options: RateOptions<number>): Feature => withOption(rateFeature, options, addGuards);

/**
 * Sends a second request beside a slow one that is safe to repeat. The first success wins.
 *
 * @example
 * createFetch({ use: [hedge({ after: 100 })] });
 */
export const hedge = (options: HedgeOptions<number>): Feature => withOption(httpHedge, options);

/**
 * Fallback base URLs for `baseUrl`, in order of preference. A call begins at the first base that is not failing, and a
 * retry goes to the next.
 *
 * @example
 * createFetch({ baseUrl: 'https://eu.example.com/', use: [failover(['https://us.example.com/'])] });
 */
export function failover(bases: readonly (string | URL)[]): Feature {
  return withOption(failoverFeature, bases, (assembly) => {
    preferredBase(assembly.baseUrl);
    addGuards(assembly);
  });
}

/**
 * Sends a Bearer token to the origins of `baseUrl` (or the page) and `failover`. After a 401, it renews the token once
 * for all affected calls.
 *
 * @example
 * createFetch({ use: [auth({ token: () => session.token, renew: () => session.refresh() })] });
 */
export const auth = (options: AuthOptions): Feature => withOption(authFeature, options);

/**
 * Reads each body as part of its attempt, so that one that is cut or stalls is retried. The body is held in memory.
 *
 * @example
 * createFetch({ use: [readBody()] });
 */
export const readBody = (): Feature => withOption(readBodyFeature, true);

/**
 * Resumes a GET's body with a range request if it is cut or stalls.
 *
 * @example
 * createFetch({ use: [resume()] });
 */
export const resume = (): Feature => withOption(resumeFeature, true);

/**
 * Fails a body with a `TimeoutError` if a read waits `ms` milliseconds without receiving bytes.
 *
 * @example
 * createFetch({ use: [idleTimeout(30_000)] });
 */
export const idleTimeout = (ms: number): Feature => withOption(idleTimeoutFeature, ms);

/**
 * Calls these methods at each step of a call.
 *
 * @example
 * createFetch({ use: [listeners({ onWait: ({ reason }) => showStatus(reason) })] });
 */
export function listeners(given: Listener<HttpContext> | readonly Listener<HttpContext>[]): Feature {
  return withOption(listenersFeature, given, (assembly) => {
    assembly.observer = new FullObserver(new FailureLog());
    addFeatures(assembly, controlFlow);
  });
}

/**
 * While the browser is offline, calls wait for the network and use up no attempts.
 *
 * @example
 * createFetch({ use: [waitOnline()] });
 */
export const waitOnline = (): Feature => withOption(waitOnlineFeature, true);

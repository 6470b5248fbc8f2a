import type { Phase } from './breaker.ts';
import type { Call } from './call.ts';
import { CircuitOpenError, TimeoutError } from './errors.ts';
import { listed } from './match-error.ts';
import { notify } from './notify.ts';
import { fatal, type Outcome } from './task.ts';

/** One absurd header must not shut an origin out until the process restarts. */
const LONGEST_PAUSE = 3_600_000;

export function circuitOpen<T>(call: Call<T>): Outcome<T> {
  const { breaker } = call.policy;
  // While a probe is out, nobody knows; the reset timeout is the best guess.
  const wait = Math.min(call.shared.breaker.blockedFor(call.now()), (breaker && breaker.resetTimeout) || Infinity);
  return fatal(
    new CircuitOpenError(Math.ceil(wait), call.last?.threw ? { cause: call.last.error } : {}),
    'circuit-open',
  );
}

function announce<T>({ shared, policy }: Call<T>, before: Phase): void {
  const { state } = shared.breaker.phase;
  if (state !== before.state) {
    notify(policy.listeners, 'onBreaker', () => ({ state, origin: shared.origin.name, label: policy.label }));
  }
}

function judgeError<T>({ task, policy }: Call<T>, error: unknown): Outcome<T> {
  const transient = error instanceof TimeoutError || task.isTransient(error);
  const retryable = listed(error, policy.retryOn) ?? transient;
  return { threw: true, error, failed: true, retryable, healthy: transient ? false : undefined };
}

/** Lets `retryOn.when` overrule the default verdict. It gets a timeout of its own, as it may read a stalled body. */
async function consult<T>(call: Call<T>, outcome: Outcome<T>, when: (seen: never) => unknown): Promise<Outcome<T>> {
  const { task } = call;
  let copy = outcome.value;
  try {
    if (copy && task.copy) copy = task.copy(copy);
    const seen = call.context({ error: outcome.error, ...task.present(copy) });
    const verdict = await call.guard(() => when(seen as never), call.policy.timeout);
    return typeof verdict === 'boolean'
      ? { ...outcome, retryable: verdict, failed: outcome.failed || verdict }
      : outcome;
  } catch (error) {
    call.discard(outcome);
    outcome.controller?.abort(error);
    return error instanceof TimeoutError ? judgeError(call, error) : fatal(error);
  } finally {
    call.discard({ value: copy });
  }
}

/** Runs the task once, past the breaker, and judges what came of it. The caller has taken a slot, if one is needed. */
export async function send<T>(call: Call<T>, twin?: boolean): Promise<Outcome<T>> {
  const { task, policy, shared } = call;
  const { breaker, limiter, origin, row } = shared;
  let before = breaker.phase;
  const phase =
    policy.breaker &&
    (before.state === 'closed'
      ? before
      : breaker.admit(call.now(), Math.max(policy.breaker.window, policy.timeout || 0)));
  if (phase === undefined) {
    if (policy.concurrency) limiter.release();
    return circuitOpen(call);
  }
  announce(call, before);
  if (!twin && !call.attempts++) origin.budget.earn(call.started);

  const controller = new AbortController();
  let outcome: Outcome<T>;
  try {
    const late = (value: T): void => call.discard({ value });
    outcome = task.judge(await call.guard((signal) => task.run(signal, call), policy.timeout, late, controller));
    outcome.controller = controller;
  } catch (error) {
    // The caller or a faster twin stopped it, which says nothing about the origin.
    const interrupted = call.signal?.aborted || (controller.signal.aborted && !(error instanceof TimeoutError));
    outcome = interrupted ? fatal(error) : judgeError(call, error);
  }

  if (policy.retryAfter && policy.retryAfter.shared && outcome.failed && outcome.retryAfter) {
    origin.pausedUntil = Math.max(origin.pausedUntil, call.now() + Math.min(outcome.retryAfter, LONGEST_PAUSE));
  }
  if (phase && policy.breaker) {
    before = breaker.phase;
    breaker.record(phase, outcome.healthy, outcome.healthy ? 0 : call.now(), policy.breaker);
    announce(call, before);
  }
  if (policy.concurrency) limiter.release();
  const interrupted = outcome.reason;
  if (policy.retryOn.when && !interrupted) outcome = await consult(call, outcome, policy.retryOn.when);
  if (!(outcome.failed && call.signal?.aborted)) {
    row.attempts++;
    if (outcome.failed && !interrupted) row.errors++;
  }
  return outcome;
}

import type { CallResult, Failure, FailureReason } from '../policy/events.ts';
import { attempt } from './attempt.ts';
import type { Call } from './call.ts';
import { addCallerToStack } from './caller-stack.ts';
import { VetoError } from './errors.ts';
import { follow, throwIfAborted } from './follow-signal.ts';
import { record, retryUntilEnded } from './loop.ts';
import { nearestMatch } from './match-error.ts';
import { redactUrl, safeError } from './observers/redact.ts';
import { errorOf, hasValue, valueOf, type Ending, type Outcome } from './outcome.ts';

/** Takes the place of the usual loop of attempts. */
type OwnLoop<T> = () => Promise<Ending<T>>;

/** Runs a call from its start to what the caller gets. */
export function runCall<T>(call: Call<T>, ownLoop?: OwnLoop<T>): Promise<T> {
  const { telemetry } = call.policy;
  return telemetry ? telemetry.traceCall(call, () => run(call, ownLoop)) : run(call, ownLoop);
}

async function run<T>(call: Call<T>, ownLoop?: OwnLoop<T>): Promise<T> {
  const { signal, counts, task } = call;
  throwIfAborted(signal);
  const unfollow = signal && follow(signal, (reason) => interruptSoon(call, reason));
  counts.breaker = call.guards.find((guard) => guard.breakerState);
  let result: CallResult = 'rejected';
  let outcome: Outcome<T> | undefined;
  let delivered: T | undefined;
  try {
    if (call.emit('onStart')) throw new VetoError('A listener vetoed the call');
    const ending = ownLoop ? await ownLoop() : (record(call, await attempt(call), 0) ?? (await retryUntilEnded(call)));
    outcome = ending.outcome;
    if (call.isCalledOff(outcome)) {
      result = 'aborted';
      throwIfAborted(signal);
      throw errorOf(outcome);
    }
    if (outcome.kind === 'succeeded') {
      result = 'succeeded';
      call.emit('onSuccess');
    } else if (call.attempts) result = 'failed';

    let recovered;
    if (ending.reason) {
      call.failure = giveUp(call, outcome, ending.reason);
      if (call.policy.recover) recovered = await recover(call, outcome, call.failure);
    }
    if (recovered) result = 'recovered';
    else if (!hasValue(outcome)) throw outcome.error;
    delivered = recovered ? recovered.value : valueOf(outcome);
    if (hasValue(outcome)) task.deliver?.(delivered!, outcome.controller);
    return delivered!;
  } catch (error) {
    call.discard(valueOf(outcome));
    if (signal?.aborted && !call.failure) result = 'aborted';
    if (result !== 'aborted') addCallerToStack(error);
    throw error;
  } finally {
    unfollow?.();
    call.result = result;
    task.finish?.(delivered);
    if (result !== 'aborted') {
      counts.calls++;
      counts[result]++;
    }
    call.emit('onEnd', { result, failure: call.failure });
  }
}

/** The two hops let a result through that was there in the same instant: work that is done should not be thrown away. */
function interruptSoon<T>(call: Call<T>, reason: unknown): void {
  queueMicrotask(() => queueMicrotask(() => call.interrupt(reason)));
}

/** The one exit for every way of giving up: logs the failure and alerts its owner. */
function giveUp<T>(call: Call<T>, outcome: Outcome<T>, reason: FailureReason): Failure {
  const { policy, task, log } = call;
  const failure = {
    reason,
    attempts: call.attempts,
    elapsed: call.now() - call.started,
    method: task.method,
    url: task.url && redactUrl(task.url),
    status: call.statusOf(outcome),
    error: safeError(errorOf(outcome), task.url),
    owner: policy.owner,
    label: policy.label,
  };
  if (policy.logger) log.write(failure, policy, call.origin);
  if (policy.alert) void log.alert({ ...failure }, policy);
  return failure;
}

/** What `recover` makes of a failure, or nothing if the failure stands. */
async function recover<T>(call: Call<T>, outcome: Outcome<T>, failure: Failure): Promise<{ value: T } | undefined> {
  const { task } = call;
  if (outcome.kind === 'unwanted' && !outcome.recoverable) return undefined;
  const error = errorOf(outcome);
  let use = call.policy.recover;
  if (typeof use === 'object') {
    const matchers = use.map(({ on }) => on);
    use = use[nearestMatch(error, matchers)]?.use;
  }
  if (!use) return undefined;
  call.liftDeadline();
  const value = (await call.waitFor(() =>
    use({ ...failure, error, attributes: (call.attributes ??= {}), ...task.present(valueOf(outcome)) }),
  )) as T;
  if (task.needsValue && value === undefined) return undefined;
  call.discard(valueOf(outcome), value);
  return { value };
}

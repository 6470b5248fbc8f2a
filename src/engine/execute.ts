import type { CallResult, Failure } from '../policy/events.ts';
import type { Call } from './call.ts';
import { VetoError } from './errors.ts';
import { follow } from './follow-signal.ts';
import { loop } from './loop.ts';
import { nearestMatch } from './match-error.ts';

import { redactUrl, safeError } from './redact.ts';
import type { Outcome } from './task.ts';

/** The one exit for every way of giving up: logs the failure and alerts its owner. */
function giveUp<T>(call: Call<T>, outcome: Outcome<T>): Failure {
  const { policy, task, shared } = call;
  const failure = {
    reason: outcome.reason!,
    attempts: call.attempts,
    elapsed: call.now() - call.started,
    method: task.method,
    url: task.url && redactUrl(task.url),
    status: outcome.status,
    error: safeError(outcome.error, task.url),
    owner: policy.owner,
    label: policy.label,
  };
  if (policy.logger) shared.log.write(failure, policy, shared.origin.name);
  if (policy.alert) void shared.log.alert({ ...failure }, policy);
  return failure;
}

/** What `recover` makes of a failure, or nothing if the failure stands. */
async function recover<T>(call: Call<T>, outcome: Outcome<T>, failure: Failure): Promise<Outcome<T> | undefined> {
  const { task } = call;
  const choices = call.policy.recover;
  const use =
    typeof choices === 'object'
      ? choices[
          nearestMatch(
            outcome.error,
            choices.map(({ on }) => on),
          )
        ]?.use
      : choices;
  if (!use) return undefined;
  call.liftDeadline();
  const value = (await call.guard(() =>
    use({ ...failure, error: outcome.error, ...task.present(outcome.value) }),
  )) as T;
  if (task.needsValue && value === undefined) return undefined;
  call.discard(outcome, value);
  return { value, controller: outcome.controller };
}

/** Runs a call from its start to what the caller gets. `drive` makes the attempts. */
export async function execute<T>(call: Call<T>, drive: (call: Call<T>) => Promise<Outcome<T>> = loop): Promise<T> {
  const { signal, shared } = call;
  signal?.throwIfAborted();
  // The two hops let a result through that was there in the same instant: work that is done should not be thrown away.
  const unfollow =
    signal && follow(signal, (reason) => queueMicrotask(() => queueMicrotask(() => call.interrupt(reason))));
  shared.row.breaker = call.policy.breaker ? shared.breaker : undefined;
  let result: CallResult = 'rejected';
  let failure: Failure | undefined;
  let outcome: Outcome<T> | undefined;
  try {
    if (call.emit('onStart')) throw new VetoError('A listener vetoed the call');
    outcome = await drive(call);
    if (outcome.failed) signal?.throwIfAborted();
    if (!outcome.failed) {
      result = 'succeeded';
      call.emit('onSuccess');
    } else if (call.attempts) result = 'failed';
    if (outcome.reason) {
      failure = giveUp(call, outcome);
      const recovered = call.policy.recover && (await recover(call, outcome, failure));
      if (recovered) [outcome, result] = [recovered, 'recovered'];
    }
    if (outcome.threw) throw outcome.error;
    if (outcome.controller) call.task.deliver?.(outcome.value!, outcome.controller);
    return outcome.value!;
  } catch (error) {
    call.discard(outcome);
    if (signal?.aborted && !failure) result = 'aborted';
    throw error;
  } finally {
    unfollow?.();
    if (result !== 'aborted') {
      shared.row.calls++;
      shared.row[result]++;
    }
    call.emit('onEnd', { result, failure });
  }
}

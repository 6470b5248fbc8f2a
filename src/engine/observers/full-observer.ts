import type { BreakerState, FailureReason, Listener, WaitReason } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import { addCallerToStack } from '../errors/caller-stack.ts';
import { VetoError } from '../errors/errors.ts';
import type { Outcome } from '../call/outcome.ts';
import type { FailureLog } from './failure-log.ts';
import { notify } from './listeners.ts';
import type { ObservedCall, Observer } from './observer.ts';

/** Tells the user's listeners, and returns whether one of them answered `false`. */
const emit = (call: ObservedCall, name: keyof Listener, extra?: object): boolean =>
  call.policy.listeners?.length > 0 && notify(call.policy.listeners, name, () => call.context(extra));

/** Sets `call.notes.result`, and forwards events to the listeners, telemetry, the log and the label's stats. */
export class FullObserver implements Observer {
  #log: FailureLog;
  #counter?: Observer;

  constructor(log: FailureLog, counter?: Observer) {
    this.#log = log;
    this.#counter = counter;
  }

  onStart(call: ObservedCall): void {
    call.notes.result = 'rejected';
    if (emit(call, 'onStart')) throw new VetoError('A listener vetoed the call');
    call.notes.result = 'aborted';
  }

  onRun(call: ObservedCall, failed: boolean): void {
    if (call.notes.waitsFor && call.notes.waitsFor !== 'offline') call.notes.waitsFor = undefined;
    this.#counter?.onRun?.(call, failed);
  }

  onError(call: ObservedCall): void {
    emit(call, 'onError');
  }

  onFailedAnswer(call: ObservedCall): void {
    this.#counter?.onFailedAnswer?.(call);
    this.onError(call);
  }

  onRetry(call: ObservedCall, delay: number): void {
    call.notes.waitsFor = undefined;
    call.notes.onEvent?.('wait', delay);
    emit(call, 'onRetry', { delay });
  }

  /** Consecutive waits for the same reason with no request between them, as while offline, are reported once. */
  onWait(call: ObservedCall, reason: WaitReason, attempt = call.attempts + 1): void {
    if (call.notes.waitsFor !== reason) emit(call, 'onWait', { reason, attempt });
    call.notes.waitsFor = reason;
  }

  onBreaker({ policy, task: { origin = '' }, notes }: ObservedCall, before: BreakerState, state: BreakerState): void {
    if (state === before) return;
    notes.onEvent?.('breaker', state);
    notify(policy.listeners ?? [], 'onBreaker', () => ({ state, origin, label: policy.label }));
  }

  onOutcome(call: ObservedCall, outcome: Outcome<unknown>, reason?: FailureReason): void {
    if (outcome.kind === 'succeeded') {
      call.notes.result = 'succeeded';
      emit(call, 'onSuccess');
    } else call.notes.result = call.attempts ? 'failed' : 'rejected';
    this.#log.onOutcome(call, outcome, reason);
  }

  onProblem(policy: Policy, subject: string, line: string): void {
    this.#log.onProblem(policy, subject, line);
  }

  onThrow(call: ObservedCall, error: unknown): void {
    if (call.signal?.aborted && !call.notes.failure) call.notes.result = 'aborted';
    if (call.notes.result !== 'aborted') addCallerToStack(error);
  }

  onEnd(call: ObservedCall): void {
    this.#counter?.onEnd?.(call);
    if (call.policy.listeners?.length) emit(call, 'onEnd', { result: call.notes.result, failure: call.notes.failure });
  }
}

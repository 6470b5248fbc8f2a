import type { Listener } from '../../policy/events.ts';
import { VetoError } from '../errors.ts';
import { notify } from './listeners.ts';
import type { ObservedCall, Observer } from './observer.ts';

const emit = (call: ObservedCall, name: keyof Listener, extra?: object): boolean =>
  notify(call.policy.listeners, name, () => call.context(extra));

/** Passes a call's events on to the `listeners` of its policy. */
export const USER_LISTENERS: Observer = {
  onStart(call) {
    if (emit(call, 'onStart')) throw new VetoError('A listener vetoed the call');
  },
  onError: (call) => emit(call, 'onError'),
  onRetry: (call, delay) => emit(call, 'onRetry', { delay }),
  onBreaker: ({ policy, origin }, state) =>
    notify(policy.listeners, 'onBreaker', () => ({ state, origin, label: policy.label })),
  onSuccess: (call) => emit(call, 'onSuccess'),
  onEnd: (call, result) => emit(call, 'onEnd', { result, failure: call.failure }),
};

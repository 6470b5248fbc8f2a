import type { BreakerState } from '../../policy/events.ts';
import { CircuitOpenError } from '../errors.ts';
import { notify } from '../observers/listeners.ts';
import { stopped, type Stopped } from '../outcome.ts';
import type { GuardedCall } from './guard.ts';

/** A breaker's refusal. `wait` is the time until a call may be admitted. */
export function circuitOpen(call: GuardedCall, wait: number): Stopped {
  const options = call.last?.kind === 'threw' ? { cause: call.last.error } : {};
  return stopped(new CircuitOpenError(Math.ceil(wait), options), 'circuit-open');
}

export function announceState(call: GuardedCall, origin: string, state: BreakerState): void {
  const { policy } = call;
  call.onEvent?.('breaker', state);
  notify(policy.listeners, 'onBreaker', () => ({ state, origin, label: policy.label }));
}

import type { BreakerState } from '../../policy/events.ts';
import { CircuitOpenError } from '../errors.ts';
import type { GuardedCall } from './guard.ts';

/** `wait` is the time until a call may be admitted. */
export const circuitOpen = ({ last }: GuardedCall, wait: number): CircuitOpenError =>
  new CircuitOpenError(Math.ceil(wait), last?.kind === 'threw' && !last.skipped ? { cause: last.error } : {});

/** Tells of a breaker's state, if that has changed. */
export function announce(call: GuardedCall, before: BreakerState, state: BreakerState): void {
  if (state !== before) call.tell('onBreaker', state);
}

import { afterLimit } from '../../policy/clock.ts';
import type { Policy } from '../../policy/policy.ts';
import { timeoutError } from '../errors/errors.ts';
import { throwIfAborted } from './follow-signal.ts';
import type { WaitOptions } from '../guards/guard.ts';
import type { TaskName } from './task-name.ts';

/** What a wait needs of its call. */
interface WaitingCall {
  readonly policy: Policy;
  readonly task: TaskName;
  readonly signal?: AbortSignal;
  remaining(): number;
  setRemaining(ms: number): void;
}

export interface Wait {
  isOver?: boolean;
  /** Rejects the wait with `reason`, and aborts its work. */
  stop(reason: unknown): void;
}

/** Awaits `run`, unless the timeout, the deadline or `Wait.stop` comes first. Adds its `Wait` to `waits`. */
export function waitFor<R>(
  call: WaitingCall,
  waits: Wait[],
  run: (signal: AbortSignal) => R | Promise<R>,
  { controller = new AbortController(), timeout, extraTime, onLate }: WaitOptions<R> = {},
): Promise<R> {
  return new Promise((resolve, reject) => {
    const { policy, task } = call;
    const wait: Wait = { stop };
    let cancelTimer: (() => void) | undefined;

    function end<V>(settle: (result: V) => void, result: V): void {
      wait.isOver = true;
      cancelTimer?.();
      settle(result);
    }

    function stop(reason: unknown): void {
      if (wait.isOver) return;
      end(reject, reason);
      controller.abort(reason);
    }

    /** `given` is how much the timeout has grown by the end of this timer. */
    function startTimer(ms: number, given: number): void {
      const remaining = call.remaining();
      cancelTimer?.();
      if (wait.isOver || Math.min(ms, remaining) === Infinity) return;
      cancelTimer = afterLimit(policy.clock, Math.min(ms, remaining), async () => {
        if (remaining <= ms) return stop(passDeadline(call));
        // `extraTime` may be slow, so keep a timer for the deadline while awaiting it.
        startTimer(Infinity, given);
        const more = await extraTime?.(given);
        if (more) startTimer(more, given + more);
        else stop(timeoutError(task, 'timeout', (timeout || 0) + given));
      });
    }

    throwIfAborted(call.signal);
    if (call.remaining() <= 0) throw passDeadline(call);
    waits.push(wait);
    startTimer(timeout || Infinity, 0);
    try {
      Promise.resolve(run(controller.signal)).then(
        (value) => (wait.isOver ? onLate?.(value) : end(resolve, value)),
        (error) => end(reject, error),
      );
    } catch (error) {
      end(reject, error);
    }
  });
}

/** Marks the deadline as passed, since a timer can fire a moment early, and returns the deadline's error. */
function passDeadline(call: WaitingCall): Error {
  call.setRemaining(-Infinity);
  return timeoutError(call.task, 'deadline', call.policy.deadline || 0);
}

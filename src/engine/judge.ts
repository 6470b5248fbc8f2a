import type { Call } from './call.ts';
import { TimeoutError } from './errors.ts';
import { listed } from './match-error.ts';
import { errorOf, hasValue, stopped, valueOf, type Outcome, type Stopped, type Threw } from './outcome.ts';

import type { Task } from './task.ts';

type Judged<T> = Exclude<Outcome<T>, Stopped>;

export function judgeError<T>({ task, policy }: Call<T>, error: unknown): Threw {
  const transient = error instanceof TimeoutError || task.isTransient(error);
  const retryable = listed(error, policy.retryOn) ?? transient;
  return { kind: 'threw', error, retryable, health: transient ? 'bad' : 'unknown' };
}

export function overrule<T>(task: Task<T>, outcome: Judged<T>, retryable: boolean): Outcome<T> {
  if (outcome.kind === 'threw') return { ...outcome, retryable };
  if (retryable)
    return {
      ...outcome,
      kind: 'unwanted',
      retryable,
      recoverable: true,
      retryAfter: task.retryAfterOf?.(outcome.value),
    };
  return outcome.kind === 'succeeded' ? outcome : { ...outcome, retryable };
}

/** Lets the task have its second look. What that throws ends the call. */
export function review<T>(call: Call<T>, outcome: Outcome<T>): Promise<Outcome<T>> | undefined {
  return call.task.review?.(outcome, call)?.catch((error: unknown) => {
    call.discard(valueOf(outcome));
    if (hasValue(outcome)) outcome.controller.abort(error);
    return call.stoppedBy(error);
  });
}

/** Lets `retryOn.when` overrule the default verdict. It gets a timeout of its own, as it may read a stalled body. */
export async function askWhen<T>(
  call: Call<T>,
  outcome: Judged<T>,
  when: (seen: never) => unknown,
): Promise<Outcome<T>> {
  const { task } = call;
  let copy = valueOf(outcome);
  try {
    if (copy && task.copy) copy = task.copy(copy);
    const seen = call.context({ error: errorOf(outcome), ...task.present(copy) });
    const verdict = await call.waitFor(() => when(seen as never), { timeout: call.policy.timeout });
    return typeof verdict === 'boolean' ? overrule(task, outcome, verdict) : outcome;
  } catch (error) {
    call.discard(valueOf(outcome));
    if (hasValue(outcome)) outcome.controller.abort(error);
    return error instanceof TimeoutError ? judgeError(call, error) : stopped(error);
  } finally {
    if (copy !== valueOf(outcome)) call.discard(copy);
  }
}

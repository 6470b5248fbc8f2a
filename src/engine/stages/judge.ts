import type { Policy } from '../../policy/policy.ts';
import type { Call } from '../call/call.ts';
import { TimeoutError } from '../errors/errors.ts';
import { listed } from '../errors/match-error.ts';
import { errorOf, hasValue, stopped, valueOf, type Outcome, type Stopped, type Threw } from '../call/outcome.ts';
import { present, type Task } from '../call/task.ts';

type Judged<T> = Exclude<Outcome<T>, Stopped>;

/** The outcome for a thrown error. `transient` marks a temporary fault of the server. A timeout always is one. */
export function threw(error: unknown, transient: boolean, { retryOn }: Policy, alias?: string): Threw {
  const isTransient = transient || error instanceof TimeoutError;
  return {
    kind: 'threw',
    error,
    alias,
    retryable: listed(error, retryOn, alias) ?? isTransient,
    health: isTransient ? 'bad' : 'unknown',
  };
}

/** Applies the user's verdict on whether to retry, such as that of `retryOn.when`, to an outcome. */
export function overrule<T>(task: Task<T>, outcome: Judged<T>, retryable: boolean): Outcome<T> {
  if (retryable && hasValue(outcome)) return task.judge(outcome.value, outcome.controller, true);
  return outcome.kind === 'succeeded' ? outcome : { ...outcome, retryable };
}

/** Frees an outcome whose review has thrown. */
export function abandon<T>(call: Call<T>, outcome: Outcome<T>, error: unknown): void {
  call.discard(valueOf(outcome));
  if (hasValue(outcome)) outcome.controller.abort(error);
}

/** Lets `retryOn.when` overrule the default verdict. It gets its own timeout, as it may read a stalled body. */
export async function askWhen<T>(
  call: Call<T>,
  outcome: Judged<T>,
  when: (seen: never) => unknown,
): Promise<Outcome<T>> {
  const { task } = call;
  let copy = valueOf(outcome);
  try {
    if (copy && task.copy) copy = task.copy(copy);
    const seen = call.context({ error: errorOf(outcome), ...present(task, copy) });
    const verdict = await call.waitFor(() => when(seen as never), { timeout: call.policy.timeout });
    return typeof verdict === 'boolean' ? overrule(task, outcome, verdict) : outcome;
  } catch (error) {
    abandon(call, outcome, error);
    return error instanceof TimeoutError ? task.judgeError(error) : stopped(error);
  } finally {
    if (copy !== valueOf(outcome)) call.discard(copy);
  }
}

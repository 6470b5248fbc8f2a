import type { Call } from '../call.ts';
import { nearestMatch } from '../match-error.ts';
import { errorOf, valueOf, type Outcome } from '../outcome.ts';
import { present } from '../task.ts';

/** What `recover` makes of a failure, or nothing if the failure stands. */
export async function recover<T>(call: Call<T>, outcome: Outcome<T>): Promise<{ value: T } | undefined> {
  const { task } = call;
  if (outcome.kind === 'unwanted' && !outcome.recoverable) return undefined;
  const error = errorOf(outcome);
  let use = call.policy.recover;
  if (typeof use === 'object') {
    const matchers = use.map(({ on }) => on);
    use = use[nearestMatch(error, matchers)]?.use;
  }
  if (!use) return undefined;
  // Recovery may be needed because of the deadline, and is not bound by it.
  call.expires = Infinity;
  const value = (await call.waitFor(() =>
    use({ ...call.failure!, error, attributes: (call.attributes ??= {}), ...present(task, valueOf(outcome)) }),
  )) as T;
  // A function may result in nothing, but a request needs a response.
  if (task.method && value === undefined) return undefined;
  call.discard(valueOf(outcome), value);
  call.result = 'recovered';
  return { value };
}

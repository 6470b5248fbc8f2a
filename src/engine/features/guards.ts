import type { Call } from '../call.ts';
import type { Feature } from '../chain.ts';
import type { Permit, Refusal } from '../guards/guard.ts';
import type { Origins } from '../guards/origins.ts';
import type { Permits } from '../guards/permits.ts';

type Collected = Refusal | undefined | Promise<Refusal | undefined>;

/** Goes on unless there is a refusal. It is asynchronous only if what came before is. */
const unlessRefused = (collected: Collected, goOn: () => Collected): Collected =>
  collected instanceof Promise ? collected.then((refusal) => refusal ?? goOn()) : (collected ?? goOn());

/** Holds a permit, and gives a refusal back. */
const keep = (permits: Permits, answer: Permit | Refusal): Refusal | undefined =>
  answer.kind === 'permit' ? void permits.push(answer) : answer;

/** Asks in turn each guard that has not given its permit yet. Before the hooks, only those that may wait are asked. */
function collect<T>(call: Call<T>, permits: Permits, afterHooks?: boolean): Collected {
  for (let guard; (guard = call.guards[permits.length]) && (afterHooks || guard.mayWait);) {
    const answer = guard.admit(call, afterHooks);
    if ('then' in answer) return answer.then((late) => keep(permits, late) ?? collect(call, permits, afterHooks));
    const refusal = keep(permits, answer);
    if (refusal) return refusal;
  }
  return undefined;
}

/** Has each attempt pass the guards of the origin that it goes to. */
export function guards<T>(origins: Origins): Feature<T> {
  return {
    guards: (_, call) => origins.guardsFor(call, call.endpoint),
    admit(next, call, permits) {
      for (const guard of call.findGuards()) {
        const refusal = guard.check?.(call);
        if (refusal) return refusal;
      }
      // Hooks run after the queues, so that what they set is fresh when the request leaves.
      const prepared = unlessRefused(collect(call, permits), () => next(call, permits));
      return unlessRefused(prepared, () => collect(call, permits, true));
    },
    async plan(next, call, failure) {
      const asked = call.findGuards();
      let step = await next(call, failure);
      for (const guard of asked) if (typeof step === 'number') step = guard.refuseRetry?.(call, step) ?? step;
      return step;
    },
  };
}

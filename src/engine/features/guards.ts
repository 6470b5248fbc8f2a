import type { Call } from '../call.ts';
import type { Feature } from '../chain.ts';
import type { Guard, Permit, Refusal } from '../guards/guard.ts';
import type { Origins } from '../guards/origins.ts';
import type { Permits } from '../guards/permits.ts';

type Collected = Refusal | undefined | Promise<Refusal | undefined>;

/** Goes on unless there is a refusal. It is asynchronous only if what came before is. */
const unlessRefused = (collected: Collected, goOn: () => Collected): Collected =>
  collected instanceof Promise ? collected.then((refusal) => refusal ?? goOn()) : (collected ?? goOn());

/** Holds a permit, and gives a refusal back. */
const keep = (permits: Permits, answer: Permit | Refusal): Refusal | undefined =>
  answer.kind === 'permit' ? void permits.held.push(answer) : answer;

/** Asks in turn each guard that has not given its permit yet. Before the hooks, only those that may wait are asked. */
function collect<T>(call: Call<T>, permits: Permits, afterHooks?: boolean): Collected {
  for (let guard; (guard = call.guards[permits.held.length]) && (afterHooks || guard.mayWait);) {
    const answer = guard.admit(call, afterHooks);
    if ('then' in answer) return answer.then((late) => keep(permits, late) ?? collect(call, permits, afterHooks));
    const refusal = keep(permits, answer);
    if (refusal) return refusal;
  }
  return undefined;
}

/** Has each attempt pass the guards of the origin that it goes to. */
export function guards<T>(origins: Origins): Feature<T> {
  function guardsOf(call: Call<T>): readonly Guard[] {
    call.useGuards(origins.guardsFor(call.policy, call.origin, call.endpoint));
    return call.guards;
  }
  return {
    admit(next, call, permits) {
      for (const guard of guardsOf(call)) {
        const refusal = guard.check?.(call);
        if (refusal) return refusal;
      }
      // Hooks run after the queues, so that what they set is fresh when the request leaves.
      const prepared = unlessRefused(collect(call, permits), () => next(call, permits));
      return unlessRefused(prepared, () => collect(call, permits, true));
    },
    admitTwin: (next, call, permits) =>
      guardsOf(call).every((guard) => {
        const permit = guard.admitTwin(call);
        return permit && permits.held.push(permit);
      }) && next(call, permits),
    async plan(next, call, failure) {
      const step = await next(call, failure);
      if (typeof step === 'string') return step;
      for (const guard of guardsOf(call)) {
        const reason = guard.refuseRetry?.(call, step);
        if (reason) return reason;
      }
      return step;
    },
  };
}

import { changeCall, type Call } from '../call/call.ts';
import { ALWAYS, type FeatureDefinition } from '../feature.ts';
import type { Guard, Permit, Refusal } from '../guards/guard.ts';
import type { Permits } from '../guards/permits.ts';
import type { Repeat } from '../call/outcome.ts';

type Collected = Refusal | Repeat | undefined | Promise<Refusal | Repeat | undefined>;

/** Runs `goOn` unless `collected` is a refusal. The result is a promise only if `collected` is. */
const unlessRefused = (collected: Collected, goOn: () => Collected): Collected =>
  collected instanceof Promise ? collected.then((refusal) => refusal ?? goOn()) : (collected ?? goOn());

/** Adds a guard's permit to `permits`, or returns its refusal. */
const keep = (permits: Permits, answer: Permit | Refusal): Refusal | undefined =>
  answer.kind === 'permit' ? void permits.push(answer) : answer;

/** Collects the missing permits, in order. Until `afterHooks`, it asks only the guards that may wait. */
function collect<T>(call: Call<T>, permits: Permits, afterHooks?: boolean): Collected {
  for (let guard; (guard = call.guards[permits.length]) && (afterHooks || guard.mayWait);) {
    const answer = guard.admit(call, afterHooks);
    if ('then' in answer) return answer.then((late) => keep(permits, late) ?? collect(call, permits, afterHooks));
    const refusal = keep(permits, answer);
    if (refusal) return refusal;
  }
  return undefined;
}

export const guardsAt = <T>(call: Call<T>, origin?: string): readonly Guard[] =>
  call.shared.origins?.guardsFor(call, call.shared, origin) ?? [];

/** Looks up the guards that the call's next run has to pass. */
export function nextGuards<T>(call: Call<T>): readonly Guard[] {
  const guards = guardsAt(call, call.stages.nextOrigin?.(call) ?? call.task.origin);
  changeCall(call, { guards });
  return guards;
}

/** Makes each attempt get a permit from every guard of its origin. */
export const admission: FeatureDefinition = {
  key: 'admission',
  isOn: ALWAYS,
  stages: {
    admit(next, call, permits) {
      for (const guard of nextGuards(call)) {
        const refusal = guard.check?.(call);
        if (refusal) return refusal;
      }
      // Hooks run after the queues, so that what they set is fresh when the request leaves.
      const prepared = unlessRefused(collect(call, permits), () => next(call, permits));
      return unlessRefused(prepared, () => collect(call, permits, true));
    },
    async plan(next, call, failure) {
      const asked = nextGuards(call);
      let step = await next(call, failure);
      for (const guard of asked) if (typeof step === 'number') step = guard.refuseRetry?.(call, step) ?? step;
      return step;
    },
  },
};

import { attempt } from './attempt.ts';
import type { Stages } from './call.ts';
import { cycle, plan } from './loop.ts';
import { resultOf } from './outcome.ts';
import { runCall } from './run-call.ts';
import { runTask } from './run-task.ts';

/** Wraps some stages of a call. Each wrapper gets `next`, the rest of the chain, and then the stage's own arguments. */
export type Feature<T> = {
  [Name in keyof Stages<T>]?: (
    next: Stages<T>[Name],
    ...args: Parameters<Stages<T>[Name]>
  ) => ReturnType<Stages<T>[Name]>;
};

const bareStages = <T>(): Stages<T> => ({
  call: runCall,
  cycle,
  attempt,
  admit: () => undefined,
  guards: () => [],
  run: runTask,
  review: (_, outcome) => outcome,
  plan,
  backoff: async (call) => call.nextWait(call.policy.backoff),
  wait: (call, ms) => call.sleep(ms),
  giveUp: (_, outcome) => resultOf(outcome),
  isControlFlow: () => false,
});

type Wrapper = (next: unknown, ...args: unknown[]) => unknown;

/** Lays features around the stages, the first outermost. The engine imports none, so a bundle has only those in use. */
export function chain<T>(features: readonly (Feature<T> | undefined)[], inner = bareStages<T>()): Stages<T> {
  const stages: Record<string, unknown> = { ...inner };
  for (const feature of [...features].reverse()) {
    for (const [name, wrap] of Object.entries(feature ?? {}))
      stages[name] = (wrap as Wrapper).bind(feature, stages[name]);
  }
  return stages as unknown as Stages<T>;
}

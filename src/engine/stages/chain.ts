import { attempt } from './attempt.ts';
import type { Call, Stages } from '../call/call.ts';
import { cycle, plan } from './loop.ts';
import { resultOf } from '../call/outcome.ts';
import { runCall } from './run-call.ts';
import { runTask } from './run-task.ts';

/** Wraps some stages of a call. Each wrapper gets `next`, the rest of the chain, and then the stage's own arguments. */
export type Middleware<T, C = Call<T>> = {
  [Name in keyof Stages<T>]?: (
    next: Stages<T, C>[Name],
    ...args: Parameters<Required<Stages<T, C>>[Name]>
  ) => ReturnType<Required<Stages<T, C>>[Name]>;
};

/** The stages that features wrap. */
const innermostStages = <T>(): Stages<T> => ({
  call: runCall,
  cycle,
  attempt,
  admit: () => undefined,
  run: runTask,
  review: (_, outcome) => outcome,
  plan,
  backoff: async (call) => call.nextWait(call.policy.backoff),
  wait: (call, ms) => call.sleep(ms),
  giveUp: (_, outcome) => resultOf(outcome),
  isControlFlow: () => false,
});

type Wrapper = (next: unknown, ...args: unknown[]) => unknown;

/** Wraps the stages in middleware, the first outermost. The engine imports none, so unused ones tree-shake. */
export function chain<T>(
  layers: readonly (Middleware<T> | undefined)[],
  inner: Stages<T> = innermostStages(),
): Stages<T> {
  const stages: Record<string, unknown> = { ...inner };
  for (const middleware of [...layers].reverse()) {
    for (const [name, wrap] of Object.entries(middleware ?? {}))
      stages[name] = (wrap as Wrapper).bind(middleware, stages[name]);
  }
  return stages as unknown as Stages<T>;
}

import { callable, plainShape } from '../config/readers.ts';
import { Call } from '../engine/call/call.ts';
import { controlFlow } from '../engine/features/control-flow.ts';
import { chain, type Middleware } from '../engine/stages/chain.ts';
import { functionTask, readSignal, type AttemptContext } from '../functions/function-task.ts';
import { withDefaults } from '../policy/layers.ts';
import type { MiniRetryOptions } from './options.ts';
import { DEFAULT_BACKOFF, POLICY_FIELDS } from './policy.ts';

/**
 * Calls `fn` until it succeeds or the policy gives up. Unlike the main `retry`, it has fewer options and no logging.
 *
 * @example
 * const id = await retry(({ signal }) => save(row, signal), { maxAttempts: 5, timeout: 2000 });
 */
export async function retry<T>(
  fn: (context: AttemptContext) => T,
  options: MiniRetryOptions = {},
): Promise<Awaited<T>> {
  const { idempotencyKey: _, ...fields } = POLICY_FIELDS;
  const { signal, ...layer } = plainShape({ ...fields, signal: readSignal })(options, '');
  callable(fn, 'fn');
  // Retry-After on an error is obeyed only if `retryOn.statuses` is set.
  const policy = withDefaults({ retryAfter: !!layer.retryOn?.statuses && {}, ...layer }, DEFAULT_BACKOFF);
  const stages = chain([controlFlow.stages as Middleware<T>]);
  return await stages.call(new Call(functionTask(fn, policy, false), policy, { stages, features: [] }, signal));
}

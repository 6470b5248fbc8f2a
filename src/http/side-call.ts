import { Call, changeCall } from '../engine/call/call.ts';
import { pipelinesOf } from '../engine/feature.ts';
import type { Policy } from '../policy/policy.ts';
import { RequestTask, type RequestCall } from './request-task.ts';
import type { Target } from './request/replay.ts';

/**
 * Builds a call on behalf of `parent`, with the same fetch, user and attributes. `changes` overrides the parent's
 * policy, and `parts` its shared parts. Only the `parts.features` that the new policy turns on are run.
 */
export function sideCall(
  parent: RequestCall,
  target: Target,
  changes: Partial<Policy>,
  parts: Pick<RequestCall['shared'], 'features' | 'observer'>,
): RequestCall {
  const { policy: inherited, client, fetch } = parent.task;
  const policy = { ...inherited, retryOn: { ...inherited.retryOn, when: false as const }, ...changes };
  const task = Object.assign(new RequestTask(target, policy, client), { fetch, parent });
  const pipeline = pipelinesOf<Response>(parts.features)(policy);
  const call = new Call(task, policy, { ...parent.shared, ...parts, ...pipeline }, target.signal);
  changeCall(call, { attributes: parent.attributes });
  return call;
}

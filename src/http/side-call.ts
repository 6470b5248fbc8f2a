import { Call, changeCall } from '../engine/call/call.ts';
import { pipelinesOf } from '../engine/feature.ts';
import { chain, type Middleware } from '../engine/stages/chain.ts';
import type { FeatureKey, Policy } from '../policy/policy.ts';
import { RequestTask, type HttpFeature, type RequestCall } from './request-task.ts';
import type { Target } from './request/replay.ts';

interface SideOptions {
  /** The parent's features that may run. Default: all. */
  only?: readonly FeatureKey[];
  /** A feature of this call alone, which goes around the others. */
  outermost?: HttpFeature;
  /** Keeps the call out of logs, listeners and counts. */
  isUnobserved?: boolean;
}

/** Makes a call on behalf of another, with its fetch, its user and its attributes. `changes` is laid over its policy. */
export function sideCall(
  parent: RequestCall,
  target: Target,
  changes: Partial<Policy>,
  { only, outermost, isUnobserved }: SideOptions,
): RequestCall {
  const { policy: inherited, client, fetch } = parent.task;
  const policy = { ...inherited, retryOn: { ...inherited.retryOn, when: false as const }, ...changes };
  const task = Object.assign(new RequestTask(target, policy, client), { fetch, parent });
  const installed = parent.shared.features.filter(({ key }) => !only || only.includes(key));
  const { features, stages } = pipelinesOf<Response>(installed)(policy);
  const shared = {
    ...parent.shared,
    features: outermost ? [outermost, ...features] : features,
    stages: chain([outermost?.stages as Middleware<Response>], stages),
    observer: isUnobserved ? undefined : parent.observer,
  };
  const call = new Call(task, policy, shared, target.signal);
  changeCall(call, { attributes: parent.attributes });
  return call;
}

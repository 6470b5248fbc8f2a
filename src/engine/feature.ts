import { below, type Reader } from '../config/readers.ts';
import type { EntryReaders } from '../policy/entry-readers.ts';
import type { Given, Layer } from '../policy/layers.ts';
import { FEATURE_ORDER, type FeatureKey, type Policy } from '../policy/policy.ts';
import type { Call, Stages } from './call/call.ts';
import { chain, type Middleware } from './stages/chain.ts';
import type { GuardSource } from './guards/guard.ts';

/** Everything that a feature adds to a call. A call runs none of it unless the feature is on. */
export interface FeatureDefinition<T = unknown, C extends Call<T> = Call<T>> extends GuardSource {
  /** Whether a policy turns the feature on. Default: whether the option named by `key` is set. */
  isOn?(policy: Policy): unknown;
  stages?: Middleware<T, C>;
}

export type OptionKey = FeatureKey & keyof Policy;

type Value<Key extends OptionKey> = Exclude<Policy[Key], false | undefined>;

/** A feature's option. Outside mini, every such option except `listeners` also accepts `false`. */
export interface OptionDefinition<Key extends OptionKey> {
  key: Key;
  reader(readers: EntryReaders): Reader<unknown>;
  /** What the policy holds if no layer sets the option. */
  default?: Policy[Key];
  /** For an option that is an object: fills in the members that no layer has set, and checks the result. */
  complete?(given: Given<Value<Key>>, path: string): Value<Key>;
}

export type OptionFeature<Key extends OptionKey> = FeatureDefinition & OptionDefinition<Key>;

/** A feature for any kind of task. */
export type AnyFeature = Omit<FeatureDefinition, 'stages'> & {
  stages?: object;
  default?: unknown;
  complete?(given: never, path: string): unknown;
};

export const ALWAYS = (): boolean => true;

/** The features that a policy turns on, in their order, and the stages that they make. */
export interface Pipeline<T> {
  features: readonly AnyFeature[];
  stages: Stages<T>;
}

/** Returns a cached lookup of each policy's pipeline. If two installed features share a key, the first is used. */
export function pipelinesOf<T>(installed: readonly AnyFeature[]): (policy: Policy) => Pipeline<T> {
  const ordered = FEATURE_ORDER.flatMap((key) => installed.find((feature) => feature.key === key) ?? []);
  const known = new WeakMap<Policy, Pipeline<T>>();
  return (policy) => {
    if (!known.has(policy)) {
      const features = ordered.filter(({ key, isOn }) => (isOn ? isOn(policy) : policy[key as OptionKey]));
      known.set(policy, { features, stages: chain(features.map(({ stages }) => stages as Middleware<T>)) });
    }
    return known.get(policy)!;
  };
}

/** Copies `layer`, with each feature's `complete` applied to its option. `path` locates the layer in errors. */
export function completeOptions(layer: Layer, features: readonly AnyFeature[], path: string): Layer {
  const whole: Record<string, unknown> = { ...layer };
  for (const { key, complete } of features) {
    if (complete && whole[key]) whole[key] = Object.freeze(complete(whole[key] as never, below(path, key)));
  }
  return whole;
}

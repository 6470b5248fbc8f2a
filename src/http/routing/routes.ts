import { record } from '../../config/readers.ts';
import { POLICY_FIELDS, readLayer, type Layer } from '../../policy/fields.ts';
import type { Policy } from '../../policy/policy.ts';
import { mergeLayers, resolvePolicy } from '../../policy/resolve.ts';
import { DEFAULT_TIMEOUT } from '../request/default-timeout.ts';
import { createMatcher, rulePath } from './endpoints.ts';
import type { Address } from '../request/resolver.ts';

type Rules = [key: string, layer: Layer][];

export const POLICY_SET_FIELDS = {
  ...POLICY_FIELDS,
  $schema: (): undefined => undefined,
  endpoints: (value: unknown, path: string): Rules =>
    Object.entries(record(value, path)).map(([key, options]) => [key, readLayer(options, rulePath(key))]),
};

/** The checked policies of a client. */
export type Policies = Layer & { endpoints?: Rules };

const HTTP_DEFAULTS: Layer = { breaker: {}, budget: {} };
const GROWING_TIMEOUT = { timeout: DEFAULT_TIMEOUT, timeoutGrows: true };

const resolve = (layer: Layer, path: string): Policy =>
  resolvePolicy(layer.timeout === undefined ? { ...layer, ...GROWING_TIMEOUT } : layer, path);

/** An endpoint rule, or the lack of one, with its policy worked out in advance. */
export interface Route {
  rule?: string;
  /** What the rule itself sets. */
  own: Layer;
  /** The policy with a call's own options laid over it. */
  policy(options?: object): Policy;
}

function createRoute(client: Layer, own: Layer, rule?: string): Route {
  const layer = mergeLayers(client, rule ? { label: rule, ...own } : own);
  const policy = resolve(layer, rule ? rulePath(rule) : '');
  // Frozen options cannot have changed since the last call.
  const known = new WeakMap<object, Policy>();
  return {
    rule,
    own,
    policy(options) {
      if (options === undefined) return policy;
      const result = known.get(options) ?? resolve(mergeLayers(layer, readLayer(options, 'policy')), 'policy');
      if (Object.isFrozen(options)) known.set(options, result);
      return result;
    },
  };
}

export type Router = (method: string, url?: Address) => Route;

export function createRouter({ endpoints = [], ...given }: Policies, baseUrl?: string): Router {
  const client = mergeLayers(HTTP_DEFAULTS, given);
  const fallback = createRoute(client, {});
  const routes = endpoints.map(([rule, own]) => createRoute(client, own, rule));
  const match = createMatcher(
    endpoints.map(([rule]) => rule),
    baseUrl,
  );
  return (method, url) => (url && routes.length && routes[match(method, url)]) || fallback;
}

import { record, type Reader } from '../../config/readers.ts';
import type { Layer } from '../../policy/fields.ts';
import { mergeLayers } from '../../policy/layers.ts';
import type { Policy } from '../../policy/policy.ts';
import { createMatcher, rulePath } from './endpoints.ts';
import { createRoute, type PolicyReader, type Route, type Router } from './routes.ts';

export type Rules = [key: string, layer: Layer][];

export const readRules = (value: unknown, path: string, readLayer: Reader<Layer>): Rules =>
  Object.entries(record(value, path)).map(([key, options]) => [key, readLayer(options, rulePath(key))]);

/** Frozen options cannot have changed since the last call, so their policy is worked out once. */
function remembering(route: Route): Route {
  const known = new WeakMap<object, Policy>();
  return {
    ...route,
    policy(options) {
      if (!options) return route.policy(options);
      const policy = known.get(options) ?? route.policy(options);
      if (Object.isFrozen(options)) known.set(options, policy);
      return policy;
    },
  };
}

/** Gives each request the route of the first rule that matches it, or else the client's own. */
export function createRouter(reader: PolicyReader, client: Layer, rules: Rules, baseUrl?: string): Router {
  const fallback = remembering(createRoute(reader, client));
  const routes = rules.map(([rule, own]) => ({
    ...remembering(createRoute(reader, mergeLayers(client, { label: rule, ...own }), rulePath(rule))),
    rule,
    own,
  }));
  const match = createMatcher(
    rules.map(([rule]) => rule),
    baseUrl,
  );
  return (method, url) => (url && routes.length && routes[match(method, url)]) || fallback;
}

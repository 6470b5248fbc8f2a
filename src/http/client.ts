import type { Options } from 'ky';
import { refuse } from '../config/config-error.ts';
import { shape, text } from '../config/readers.ts';
import type { Origins } from '../engine/guards/origins.ts';
import { redactUrl } from '../engine/observers/redact.ts';
import type { Stats } from '../engine/observers/stats.ts';
import type { Policy } from '../policy/policy.ts';
import { mergeLayers } from '../policy/resolve.ts';
import { createKyMethods, readKyOptions, type KyMethods, type KyOptions } from './ky-methods.ts';
import { FETCH_FIELDS, type Settings } from './fields.ts';
import type { FetchOptions, PolicySet, ResilientFetch } from './options.ts';
import { createRouter, POLICY_SET_FIELDS } from './routes.ts';
import { Transport } from './transport.ts';

export interface ClientOptions extends FetchOptions {
  /** Passed to ky, for `get`, `post` and the like: hooks and so on. */
  ky?: KyOptions;
}

export interface Explanation {
  /** The key of the endpoint rule that matches, if one does. */
  rule: string | undefined;
  /** The URL that would be requested. */
  url: string;
  policy: Readonly<Policy>;
}

export interface ResilientClient extends KyMethods {
  /** `fetch`, with retries. It works detached from the client. */
  fetch: ResilientFetch;
  /** A new client with these options laid over this one's. Its endpoint rules come first. */
  extend(options: ClientOptions): ResilientClient;
  /**
   * Lays policies over those that the client was created with, in place of any earlier `configure`. `endpoints`
   * replaces all rules. If anything is wrong, it throws and nothing changes.
   */
  configure(options: PolicySet): void;
  /** Which rule a request matches, and the policy that results. */
  explain(method: string, url: string | URL): Explanation;
  /** The counts, by label. */
  stats(): Record<string, Stats>;
  /** Forgets breakers, budgets, pauses and stats, so that one test does not affect the next. */
  reset(): void;
}

function readClientOptions(options: unknown): { settings: Settings; kyOptions: Options } {
  const { ky, ...settings } = shape({ ...FETCH_FIELDS, ky: readKyOptions })(options, '');
  return { settings: mergeLayers<Settings>(ky?.layer ?? {}, settings), kyOptions: ky?.options ?? {} };
}

function extendSettings(parent: Settings, child: Settings): Settings {
  const headers = new Headers(parent.headers);
  child.headers?.forEach((value, name) => headers.set(name, value));
  const inherited = new Map(parent.endpoints);
  const rules = new Map(child.endpoints?.map(([key, own]) => [key, mergeLayers(inherited.get(key) ?? {}, own)]));
  const endpoints = [...rules, ...[...inherited].filter(([key]) => !rules.has(key))];
  return { ...mergeLayers(parent, child), endpoints, headers: (parent.headers ?? child.headers) && headers };
}

/** An extended client that changes one of these would be misled by its parent's breakers, budgets and slots. */
const OWN_STATE = ['breaker', 'budget', 'concurrency', 'rate', 'fetch', 'clock'] as const;

function build(created: Settings, kyLayers: Options[], origins?: Origins): ResilientClient {
  const transport = new Transport(created, origins);
  const { baseUrl, headers, fetch: _, ...createdPolicies } = created;
  let policies = createdPolicies;
  return {
    fetch: transport.fetch,
    ...createKyMethods(transport, [{ ...(baseUrl && { baseUrl }), ...(headers && { headers }) }, ...kyLayers]),
    extend(options) {
      const { settings, kyOptions } = readClientOptions(options);
      const merged = extendSettings({ ...policies, baseUrl, headers, fetch: transport.send }, settings);
      return build(
        merged,
        [...kyLayers, kyOptions],
        OWN_STATE.some((key) => key in settings) ? undefined : transport.origins,
      );
    },
    configure(options) {
      const next = mergeLayers(createdPolicies, shape(POLICY_SET_FIELDS)(options, ''));
      transport.router = createRouter(next, baseUrl);
      policies = next;
    },
    explain(method, input) {
      const url =
        transport.resolve(String(input)) ??
        // Without a base, a path can still be matched against the rules.
        (String(input).startsWith('/')
          ? new URL(input, 'relative://')
          : refuse('url', redactUrl(String(input)), 'a URL, or a baseUrl to resolve it against'));
      const { rule, policy } = transport.router(text(method, 'method').toUpperCase(), url);
      return { rule, url: url.protocol === 'relative:' ? String(input) : url.href, policy: policy() };
    },
    stats: () => transport.stats.snapshot(),
    reset: () => transport.reset(),
  };
}

/** A `fetch` and ky's request methods, with retries, timeouts and a circuit breaker. */
export function createResilientClient(options: ClientOptions = {}): ResilientClient {
  const { settings, kyOptions } = readClientOptions(options);
  return build(settings, [kyOptions]);
}

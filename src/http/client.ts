import ky, { type KyInstance, type Options } from 'ky';
import { record, shape } from '../config/readers.ts';
import { StatsTable, type Stats } from '../engine/observers/stats.ts';
import { mergeLayers } from '../policy/layers.ts';
import { ClientState } from './client-state.ts';
import { type ClientHeaders } from './platform/header-case.ts';
import { checkIsFixed, readHeaders } from './request/default-headers.ts';
import { explain, type Explanation } from './routing/explain.ts';
import { FETCH_FIELDS, POLICY_SET_FIELDS, type ClientSettings, type Policies } from './routing/fields.ts';
import { kyFeature } from './ky/feature.ts';
import { createKyMethods, type KyMethods } from './ky/methods.ts';
import { defaultsOf, KY_OPTION_NAMES, readKyOptions } from './ky/options.ts';
import type { FetchOptions, PolicySet, ResilientFetch } from './options.ts';
import { LivePolicies } from './live-policies.ts';
import { FullTransport } from './full-transport.ts';

/** The options of `createResilientClient`. */
export interface ClientOptions extends FetchOptions {
  /** ky's options for `get`, `post` and so on. `timeout`, `totalTimeout` and `retry.limit` apply to `fetch` too. */
  ky?: Options;
}

/** The client's options, and ky's beside them, as ky's own `extend` takes them. */
type ExtendOptions = Omit<ClientOptions, 'headers'> & Omit<Options, 'timeout' | 'fetch'>;

/** A `fetch` and ky's request methods, under one set of policies. */
export interface ResilientClient extends KyMethods {
  /** `fetch`, with retries. It works detached from the client. */
  fetch: ResilientFetch;
  /**
   * Makes a client whose options override this one's, and which follows this one's `configure`. Its endpoint rules are
   * matched first. If `options` is a function, it gets this client's ky options.
   */
  extend(options: ClientOptions | ExtendOptions | ((parent: Options) => ExtendOptions)): ResilientClient;
  /** A new client that inherits nothing, as from ky's `create`. */
  create(options?: ExtendOptions): ResilientClient;
  /**
   * Applies policies on top of those that the client was created with, and replaces any earlier `configure`.
   * `endpoints` replaces all rules. If anything is invalid, it throws and nothing changes.
   */
  configure(options: PolicySet): void;
  /** Which rule a request matches, and the policy that results. */
  explain(method: string, url: string | URL): Explanation;
  /** The counts of calls and attempts, by label. */
  stats(): Record<string, Stats>;
  /** Forgets breakers, budgets, pauses and stats, also of the clients that extend this one. It is meant for tests. */
  reset(): void;
}

const readOptions = shape({ ...FETCH_FIELDS, ky: readKyOptions });

/** Drops inherited `failover` bases, which are alternatives to the parent's `baseUrl` and wrong for another. */
const withoutFailover = (policies: Policies): Policies => ({
  ...policies,
  failover: false,
  endpoints: policies.endpoints?.map(([key, { failover, ...rule }]) => [
    key,
    failover === false ? { failover, ...rule } : rule,
  ]),
});

/** A child's policies over its parent's. The child's rules come first. */
function extendPolicies(parent: Policies, child: Policies): Policies {
  const inherited = new Map(parent.endpoints);
  const rules = new Map(child.endpoints?.map(([key, own]) => [key, mergeLayers(inherited.get(key) ?? {}, own)]));
  const endpoints = [...rules, ...[...inherited].filter(([key]) => !rules.has(key))];
  return { ...mergeLayers(parent, child), endpoints };
}

/** Merges as ky does, where `undefined` takes a header away and `replaceOption` takes them all. */
function extendHeaders(parent: ClientHeaders | undefined, child: unknown): Headers {
  checkIsFixed(child, 'headers');
  const merge = (): [string, unknown][] => {
    const merged = ky.create({ headers: parent }).extend({ headers: child as Headers });
    return Object.entries(defaultsOf(merged).headers ?? {}).filter(([, value]) => value !== undefined);
  };
  // The merge runs inside the reader, which rewords an error that may quote a secret.
  const merged = readHeaders({ [Symbol.iterator]: () => merge().values() }, 'headers');
  return Object.assign(merged, { asWritten: [child, ...(parent?.asWritten ?? [])] });
}

/** An extended client that sets one of these gets its own breakers, budgets and slots instead of its parent's. */
const OWN_STATE = ['breaker', 'budget', 'concurrency', 'rate', 'fetch', 'clock'] as const;

interface Parent {
  /** The options that `configure` cannot change. */
  fixed: Omit<ClientSettings, keyof Policies>;
  policies(): Policies;
  instance: KyInstance;
  state?: ClientState;
}

const NO_POLICIES = {};
const NO_PARENT: Parent = { fixed: {}, policies: () => NO_POLICIES, instance: ky };

function extend(parent: Parent, options: unknown): ResilientClient {
  const { headers, ...rest } = record(options, '');
  const kyEntries = Object.entries(rest).filter(([name]) => KY_OPTION_NAMES.includes(name));
  for (const [name] of kyEntries) delete rest[name];
  // `baseUrl`, `timeout` and `fetch` are ky's options too, and so may come wrapped in `replaceOption`.
  for (const name of ['baseUrl', 'timeout', 'fetch'] as const) {
    if (name in rest) rest[name] = defaultsOf(ky.create({ [name]: rest[name] }))[name];
  }
  const beside = readKyOptions(Object.fromEntries(kyEntries), '');
  const { ky: nested, ...own } = readOptions(rest, '');
  const layer = mergeLayers<ClientSettings>(mergeLayers(beside.layer, nested?.layer ?? {}), own);
  if (headers !== undefined) layer.headers = extendHeaders(parent.fixed.headers, headers);
  const shared = { ...(own.baseUrl && { baseUrl: own.baseUrl }), ...(headers !== undefined && { headers }) } as Options;
  const instance = parent.instance
    .extend(shared)
    .extend(beside.options)
    .extend(nested?.options ?? {});
  return build(layer, instance, parent, !OWN_STATE.some((key) => key in own));
}

function build(own: ClientSettings, instance: KyInstance, parent: Parent, sharesGuards?: boolean): ResilientClient {
  const { baseUrl, headers, sameOrigin, fetch, ...policies } = { ...parent.fixed, ...own };
  const isElsewhere = !!parent.state && baseUrl !== parent.fixed.baseUrl;
  const layOver = (inherited: Policies): Policies =>
    extendPolicies(isElsewhere ? withoutFailover(inherited) : inherited, policies);
  const live = new LivePolicies(parent.policies, layOver, baseUrl);
  const state = new ClientState(new StatsTable(), parent.state, sharesGuards);
  const transport = new FullTransport(
    { baseUrl, headers, sameOrigin, fetch },
    { state, features: [kyFeature], currentPolicies: live.current },
  );
  return Object.assign(createKyMethods(transport, instance), {
    fetch: transport.fetch,
    extend(options) {
      const fixed = { baseUrl, headers, sameOrigin, fetch: transport.send };
      const given = typeof options === 'function' ? options(defaultsOf(instance)) : options;
      return extend({ fixed, policies: () => transport.policies, instance, state }, given);
    },
    create: (options = {}) => extend(NO_PARENT, options),
    configure: (options) => live.configure(shape(POLICY_SET_FIELDS)(options, '')),
    explain: (method, url) => explain(transport, method, url),
    stats: () => state.upToDate().stats!.snapshot(),
    reset: () => state.reset(),
  } satisfies Omit<ResilientClient, keyof KyMethods>);
}

/**
 * A `fetch` and ky's request methods, with retries, timeouts and a circuit breaker.
 *
 * @example
 * const client = createResilientClient({ baseUrl: 'https://api.example.com/' });
 * const order = await client.get('orders/7').json();
 */
export function createResilientClient(options: ClientOptions = {}): ResilientClient {
  const { ky: given, ...own } = readOptions(options, '');
  const { baseUrl, headers } = own;
  const instance = ky.create({ ...(baseUrl && { baseUrl }), ...(headers && { headers }) }).extend(given?.options ?? {});
  return build(mergeLayers<ClientSettings>(given?.layer ?? {}, own), instance, NO_PARENT);
}

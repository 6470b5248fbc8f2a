import ky, { type KyInstance, type Options } from 'ky';
import { record, shape } from '../config/readers.ts';
import { StatsTable, type Stats } from '../engine/observers/stats.ts';
import { mergeLayers } from '../policy/layers.ts';
import { ClientState } from './client-state.ts';
import { readHeaders } from './request/default-headers.ts';
import { explain, type Explanation } from './routing/explain.ts';
import { FETCH_FIELDS, POLICY_SET_FIELDS, type Settings } from './routing/fields.ts';
import { kyFeature } from './ky/feature.ts';
import { createKyMethods, type KyMethods } from './ky/methods.ts';
import { defaultsOf, KY_OPTION_NAMES, readKyOptions } from './ky/options.ts';
import type { FetchOptions, PolicySet, ResilientFetch } from './options.ts';
import { FullTransport } from './full-transport.ts';

/** The options of `createResilientClient`. */
export interface ClientOptions extends FetchOptions {
  /** ky's options, for `get`, `post` and the like. Its `timeout`, `totalTimeout` and retry limit hold for `fetch` too. */
  ky?: Options;
}

/** The client's options, and ky's beside them, as ky's own `extend` takes them. */
type ExtendOptions = Omit<ClientOptions, 'headers'> & Omit<Options, 'timeout' | 'fetch'>;

/** A `fetch` and ky's request methods, under one set of policies. */
export interface ResilientClient extends KyMethods {
  /** `fetch`, with retries. It works detached from the client. */
  fetch: ResilientFetch;
  /** A new client with these options laid over this one's. Its endpoint rules come first. A function gets ky's options. */
  extend(options: ClientOptions | ExtendOptions | ((parent: Options) => ExtendOptions)): ResilientClient;
  /** A new client that inherits nothing, as from ky's `create`. */
  create(options?: ExtendOptions): ResilientClient;
  /**
   * Lays policies over those that the client was created with, in place of any earlier `configure`. `endpoints`
   * replaces all rules. If anything is wrong, it throws and nothing changes.
   */
  configure(options: PolicySet): void;
  /** Which rule a request matches, and the policy that results. */
  explain(method: string, url: string | URL): Explanation;
  /** The counts, by label. */
  stats(): Record<string, Stats>;
  /** Forgets breakers, budgets, pauses and stats, also of the clients that extend this one. It is meant for tests. */
  reset(): void;
}

const readOptions = shape({ ...FETCH_FIELDS, ky: readKyOptions });

/** The bases of `failover` stand in for one `baseUrl`, and would be wrong for another. */
const withoutFailover = (settings: Settings): Settings => ({
  ...settings,
  failover: false,
  endpoints: settings.endpoints?.map(([key, { failover, ...rule }]) => [
    key,
    failover === false ? { failover, ...rule } : rule,
  ]),
});

function extendSettings(parent: Settings, child: Settings): Settings {
  if (child.baseUrl && child.baseUrl !== parent.baseUrl) parent = withoutFailover(parent);
  const inherited = new Map(parent.endpoints);
  const rules = new Map(child.endpoints?.map(([key, own]) => [key, mergeLayers(inherited.get(key) ?? {}, own)]));
  const endpoints = [...rules, ...[...inherited].filter(([key]) => !rules.has(key))];
  return { ...mergeLayers(parent, child), endpoints };
}

/** Merges as ky does, where `undefined` takes a header away and `replaceOption` takes them all. */
function extendHeaders(parent: Headers | undefined, child: unknown): Headers {
  const merge = (): [string, unknown][] => {
    const merged = ky.create({ headers: parent }).extend({ headers: child as Headers });
    return Object.entries(defaultsOf(merged).headers ?? {}).filter(([, value]) => value !== undefined);
  };
  // Lazily, so that a refusal is reworded: it may quote a secret.
  return readHeaders({ [Symbol.iterator]: () => merge().values() }, 'headers');
}

/** An extended client that changes one of these would be misled by its parent's breakers, budgets and slots. */
const OWN_STATE = ['breaker', 'budget', 'concurrency', 'rate', 'fetch', 'clock'] as const;

interface Parent {
  settings: Settings;
  instance: KyInstance;
  state?: ClientState;
}

function extend(parent: Parent, options: unknown): ResilientClient {
  const { headers, ...rest } = record(options, '');
  const kyEntries = Object.entries(rest).filter(([name]) => KY_OPTION_NAMES.includes(name));
  for (const [name] of kyEntries) delete rest[name];
  // These three are ky's options too, and so may come wrapped in `replaceOption`.
  for (const name of ['baseUrl', 'timeout', 'fetch'] as const) {
    if (name in rest) rest[name] = defaultsOf(ky.create({ [name]: rest[name] }))[name];
  }
  const beside = readKyOptions(Object.fromEntries(kyEntries), '');
  const { ky: nested, ...own } = readOptions(rest, '');
  const layer = mergeLayers<Settings>(mergeLayers(beside.layer, nested?.layer ?? {}), own);
  const settings = extendSettings(parent.settings, layer);
  if (headers !== undefined) settings.headers = extendHeaders(settings.headers, headers);
  const shared = { ...(own.baseUrl && { baseUrl: own.baseUrl }), ...(headers !== undefined && { headers }) } as Options;
  const instance = parent.instance
    .extend(shared)
    .extend(beside.options)
    .extend(nested?.options ?? {});
  return build(settings, instance, parent.state, !OWN_STATE.some((key) => key in own));
}

function build(created: Settings, instance: KyInstance, parent?: ClientState, sharesGuards?: boolean): ResilientClient {
  const state = new ClientState(new StatsTable(), parent, sharesGuards);
  const transport = new FullTransport(created, state, kyFeature);
  const { baseUrl, headers, sameOrigin, fetch: _, ...createdPolicies } = created;
  return Object.assign(createKyMethods(transport, instance), {
    fetch: transport.fetch,
    extend(options) {
      const settings = { ...transport.policies, baseUrl, headers, sameOrigin, fetch: transport.send };
      const given = typeof options === 'function' ? options(defaultsOf(instance)) : options;
      return extend({ settings, instance, state }, given);
    },
    create: (options = {}) => extend({ settings: {}, instance: ky }, options),
    configure: (options) => transport.configure(mergeLayers(createdPolicies, shape(POLICY_SET_FIELDS)(options, ''))),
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
  return build(mergeLayers<Settings>(given?.layer ?? {}, own), instance);
}

import ky, { type Input, type KyInstance, type Options, type ResponsePromise, type StandardSchemaV1 } from 'ky';
import { quietly } from '../../engine/observers/listeners.ts';
import type { Users } from '../features/auth/user.ts';
import type { FullTransport } from '../full-transport.ts';
import type { PolicyOptions } from '../options.ts';
import { absoluteBase, parseUrl, slippedOff } from '../request/url.ts';
import { KyCall } from './call.ts';
import { joinTimeoutClasses } from './errors.ts';
import { defaultsOf, retryOptionsOf } from './options.ts';
import { warnOfBodyAsOptions } from './slips.ts';
import type { BodyMethod } from '../body/owner.ts';

/** The options of one call of a ky method, such as `client.get`. */
export interface KyCallOptions extends Options {
  /** A policy for this call only. It overrides the client's and the endpoint's. */
  policy?: PolicyOptions;
}

export type KyMethod = <T = unknown>(input: Input, options?: KyCallOptions) => ResponsePromise<T>;

const METHODS = ['get', 'post', 'put', 'patch', 'delete', 'head', 'query'] as const;

/** ky's request methods. Called as a function, the client takes the method from the options. */
export interface KyMethods extends Record<(typeof METHODS)[number], KyMethod>, Pick<KyInstance, 'stop' | 'retry'> {
  <T = unknown>(input: Input, options?: KyCallOptions): ResponsePromise<T>;
}

type Shortcuts = Record<string, (schema?: StandardSchemaV1) => Promise<unknown>>;

/** Takes the client's headers off a request whose path, such as `//other.host/x`, has led to another origin. */
function keepHeadersHome(input: Input, options: Options, defaults: Options): void {
  if (typeof input !== 'string' || !options.baseUrl || options.prefix || !defaults.headers) return;
  const base = parseUrl(String(options.baseUrl), globalThis.location?.href)?.href;
  if (!slippedOff(input, parseUrl(input, base), base)) return;
  const headers = options.headers as Record<string, unknown>;
  for (const [name, value] of Object.entries(defaults.headers)) if (headers[name] === value) delete headers[name];
}

function withBoundedValidation(schema: StandardSchemaV1 | undefined, call: KyCall): StandardSchemaV1 | undefined {
  const standard = schema?.['~standard'];
  if (typeof standard?.validate !== 'function') return schema;
  return { '~standard': { ...standard, validate: call.boundParsing((value: unknown) => standard.validate(value)) } };
}

function throwIfStopped(error: unknown): never {
  if (error !== ky.stop) throw error;
  throw new TypeError('There is no body to read, since a `beforeRetry` hook returned `ky.stop`');
}

/** Applies the call's limits to `.json()` and the other shortcuts. After `ky.stop`, resolves with `undefined`. */
function present<T>(result: ResponsePromise<T>, call: KyCall): ResponsePromise<T> {
  const shortcuts = Object.entries(result as unknown as Shortcuts);
  const presented = call.mayStop
    ? result.catch((error) => (error === ky.stop ? undefined : Promise.reject(error)))
    : result;
  for (const [name, shortcut] of shortcuts) {
    if (typeof shortcut !== 'function') continue;
    (presented as unknown as Shortcuts)[name] = (schema) => {
      call.expectRead(name === 'json' ? 'text' : (name as BodyMethod));
      const reading = shortcut(withBoundedValidation(schema, call));
      if (presented === result) return reading;
      presented.catch(() => {});
      return reading.catch(throwIfStopped);
    };
  }
  return presented as ResponsePromise<T>;
}

/** The limits of the instance, less those that the call sets anew. */
function inheritedLimits(defaults: Options, own: Options): Options {
  return {
    timeout: own.timeout === undefined ? defaults.timeout : undefined,
    totalTimeout: own.totalTimeout === undefined ? defaults.totalTimeout : undefined,
    retry: retryOptionsOf(own).limit === undefined ? defaults.retry : undefined,
  };
}

/** Calls every configured `auth.user` now. Which one applies is known only after ky's hooks, which may be slow. */
function usersNow({ policies }: FullTransport, own?: PolicyOptions): Users {
  const users: Users = new Map();
  for (const layer of [policies, own, ...(policies.endpoints ?? []).map(([, rule]) => rule)]) {
    const user = layer?.auth && layer.auth.user;
    if (user) quietly(() => users.set(user, user()));
  }
  return users;
}

export function createKyMethods(transport: FullTransport, instance: KyInstance): KyMethods {
  joinTimeoutClasses();
  const defaults = defaultsOf(instance);
  const defaultsTouchJson = defaults.json !== undefined || !!defaults.hooks?.init?.length;

  function request<T>(
    input: Input,
    given: KyCallOptions | undefined,
    method?: string,
    third?: unknown,
  ): ResponsePromise<T> {
    if (given instanceof FormData || given instanceof URLSearchParams || Object(third).headers)
      warnOfBodyAsOptions(transport.router('GET').policy());
    const { policy, ...own } = given ?? {};
    const call = new KyCall(transport, input, usersNow(transport, policy), policy);
    // ky deep-copies `json` for init hooks, which is slow. If ours is the only hook, hide `json` and restore it there.
    const { json } = own;
    const onlyOursWouldSee = json !== undefined && !defaultsTouchJson && !own.hooks;
    const setAside = onlyOursWouldSee && !Object.getOwnPropertySymbols(Object(json)).length;
    if (setAside) delete own.json;
    const takeOver = (options: Options): void => {
      if (setAside) options.json = json;
      // ky would resolve a path with a Request, which under jsdom does not know the page.
      if (typeof options.baseUrl === 'string') options.baseUrl = absoluteBase(options.baseUrl) ?? options.baseUrl;
      keepHeadersHome(input, options, defaults);
      call.takeOver(options, inheritedLimits(defaults, own));
    };
    let layered = instance;
    // Options that are no object go to ky as they are, to be refused.
    const layer = given === undefined || Object.prototype.toString.call(given) === '[object Object]' ? own : given;
    try {
      if (layer !== own || Object.keys(own).length) layered = instance.extend(layer);
    } catch {
      // Let ky refuse the options itself, so that the caller gets a rejected promise that still has `.json()`.
      return instance(input, layer);
    }
    return present(layered<T>(input, { ...(method && { method }), hooks: { init: [takeOver] } }), call);
  }

  const methods = METHODS.map((name): [string, KyMethod] => [
    name,
    (input, options, ...rest: unknown[]) => request(input, options, name, rest[0]),
  ]);
  const callable: KyMethod = (input, options) => request(input, options);
  const byName = Object.fromEntries(methods) as Record<(typeof METHODS)[number], KyMethod>;
  const markers: Pick<KyInstance, 'stop' | 'retry'> = { stop: ky.stop, retry: ky.retry };
  return Object.assign(callable, byName, markers);
}

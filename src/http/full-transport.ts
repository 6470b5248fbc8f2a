import { ConfigError } from '../config/config-error.ts';
import type { Call } from '../engine/call/call.ts';
import { pipelinesOf, type AnyFeature } from '../engine/feature.ts';
import { timeShiftOf } from '../engine/guards/shared-timeline.ts';
import { FullObserver } from '../engine/observers/full-observer.ts';
import { redactUrl } from '../engine/observers/redact.ts';
import { ClientState } from './client-state.ts';
import { isOnListedOrigin } from './features/failover/bases.ts';
import { HTTP_FEATURES } from './options.ts';
import { forForeignFetch } from './platform/foreign-fetch.ts';
import { withNextSharing } from './platform/next-memo.ts';
import { namingNodeLimit } from './platform/node-limit.ts';
import type { FetchWrapper, RequestTask } from './request-task.ts';
import { Resolver } from './request/resolver.ts';
import type { Address } from './request/url.ts';
import { checkPolicies, type CheckedPolicies } from './routing/checked-policies.ts';
import type { ClientSettings, Policies } from './routing/fields.ts';
import type { Route } from './routing/routes.ts';
import { warnOfSlips } from './slips.ts';
import { Transport } from './transport.ts';

const wrapFetch: FetchWrapper = (fetch, call) =>
  withNextSharing(namingNodeLimit(forForeignFetch(fetch, call), call), call);

/** What a client has beyond a bare fetch. */
interface ClientParts {
  state: ClientState;
  features: AnyFeature[];
  currentPolicies(): CheckedPolicies;
}

/** A transport with every feature. */
export class FullTransport extends Transport {
  #current: () => CheckedPolicies;
  #resolver: Resolver;
  #sameOrigin?: boolean;
  #lacksSlash: boolean;

  constructor({ baseUrl, headers, fetch, sameOrigin, ...policies }: ClientSettings, client?: ClientParts) {
    const { state = new ClientState(), features: own = [] } = client ?? {};
    const pipelineFor = pipelinesOf<Response>([...HTTP_FEATURES, ...own]);
    const fixed = client ? undefined : checkPolicies(policies, baseUrl);
    const current = client?.currentPolicies ?? (() => fixed!);
    super({ baseUrl, headers, fetch }, (method, url) => current().router(method, url), {
      sharedFor(policy, endpoint) {
        const { features, stages } = pipelineFor(policy);
        const { log, stats, origins } = state.upToDate();
        const observer = new FullObserver(log, stats?.counterOf(policy.label));
        return { features, stages, endpoint, origins, observer, timeShift: timeShiftOf(origins, policy.clock) };
      },
      wrapFetch,
      locate: (input) => this.#checked(this.resolve(input)),
    });
    this.#current = current;
    this.#resolver = new Resolver(baseUrl);
    this.#sameOrigin = sameOrigin;
    this.#lacksSlash = /^[^?]*[^/?]$/.test(baseUrl ?? '');
    if (sameOrigin && !baseUrl && !this.resolve(''))
      throw new ConfigError('sameOrigin', 'expected a baseUrl beside it');
  }

  override createCall<K extends RequestTask>(task: K, endpoint: Route): Call<Response, K> {
    warnOfSlips(task, this.#lacksSlash);
    return super.createCall(task, endpoint);
  }

  get policies(): Policies {
    return this.#current().policies;
  }

  resolve(input: string): Address | undefined {
    return this.#resolver.resolve(input);
  }

  #checked(url: Address | undefined): Address | undefined {
    if (!this.#sameOrigin || !url) return url;
    const { origin } = this.resolve('')!;
    if (url.origin === origin || isOnListedOrigin(this.#current().otherBases, url.origin)) return url;
    throw new TypeError(`${redactUrl(url.href)} is not on ${origin}, and sameOrigin is set`);
  }
}

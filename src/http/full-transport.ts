import { ConfigError } from '../config/config-error.ts';
import type { Feature } from '../engine/chain.ts';
import { allFeatures } from '../engine/features/all.ts';
import { FullObserver } from '../engine/observers/full-observer.ts';
import { redactUrl } from '../engine/observers/redact.ts';
import { isOnListedOrigin, preferredBase } from '../policy/failover.ts';
import { readLayer } from '../policy/fields.ts';
import { mergeLayers } from '../policy/layers.ts';
import { resolvePolicy } from '../policy/resolve.ts';
import { ClientState } from './client-state.ts';
import { auth, UNHINDERED, withToken } from './features/auth.ts';
import { failover, toOtherBase } from './features/failover.ts';
import { withIdleTimeout } from './features/idle-timeout.ts';
import { readResumedBody, withBodyRead } from './features/read-body.ts';
import { resume } from './features/resume.ts';
import { waitOnline } from './features/wait-online.ts';
import { pastCacheLock } from './platform/cache-lock.ts';
import { forForeignFetch } from './platform/foreign-fetch.ts';
import { withNextSharing } from './platform/next-memo.ts';
import { namingNodeLimit } from './platform/node-limit.ts';
import { retryUnsent } from './platform/unsent.ts';
import type { Sender } from './request-task.ts';
import { partsOfClient } from './request/default-headers.ts';
import { Resolver } from './request/resolver.ts';
import type { Address } from './request/url.ts';
import type { Policies, Settings } from './routing/fields.ts';
import { createRouter } from './routing/router.ts';
import type { Router } from './routing/routes.ts';
import { Transport } from './transport.ts';

const FOR_RENEW = { ...UNHINDERED, recover: false, retryAfter: { shared: false } } as const;

const sender: Sender = (fetch, task) => {
  fetch = forForeignFetch(fetch, task);
  fetch = namingNodeLimit(fetch, task);
  fetch = withNextSharing(fetch, task);
  fetch = pastCacheLock(fetch, task);
  fetch = toOtherBase(fetch, task);
  fetch = withToken(fetch, task);
  fetch = withIdleTimeout(fetch, task);
  return withBodyRead(fetch, task);
};

export const createFullRouter = ({ endpoints = [], ...given }: Policies, baseUrl?: string): Router =>
  createRouter(
    { readLayer, resolve: resolvePolicy },
    mergeLayers({ breaker: {}, budget: {} }, given),
    endpoints,
    baseUrl,
  );

/** The bases that the client or an endpoint lists under `failover`, which needs a `baseUrl`. */
function otherBasesIn({ endpoints = [], ...own }: Policies, baseUrl?: string): string[] {
  const lists = [own, ...endpoints.map(([, rule]) => rule)].map((layer) => layer.failover);
  if (lists.some(Boolean)) preferredBase(baseUrl);
  return lists.flatMap((bases) => bases || []);
}

/** A transport with every feature. */
export class FullTransport extends Transport {
  policies: Policies;
  #baseUrl?: string;
  #resolver: Resolver;
  #onlyOrigin?: string;
  #otherBases: string[];

  constructor(
    { baseUrl, headers, fetch, sameOrigin, ...policies }: Settings,
    state = new ClientState(),
    kyFeature?: Feature<Response>,
  ) {
    super({ baseUrl, headers, fetch }, createFullRouter(policies, baseUrl), {
      features: [
        readResumedBody,
        resume,
        ...allFeatures(state.origins, failover(baseUrl), kyFeature),
        auth(baseUrl, (input, init) => this.fetch(input, { ...init, policy: FOR_RENEW })),
        waitOnline,
        retryUnsent,
      ],
      sender,
      observerFor: ({ label }) => new FullObserver(state.upToDate().log, state.stats?.counterOf(label)),
      locate: (input) => this.#checked(this.resolve(input)),
    });
    this.policies = policies;
    this.#baseUrl = baseUrl;
    this.#otherBases = otherBasesIn(policies, baseUrl);
    this.#resolver = new Resolver(baseUrl);
    partsOfClient.set(this.fetch, { headers, send: this.send });
    if (!sameOrigin) return;
    this.#onlyOrigin = this.resolve('')?.origin;
    if (!this.#onlyOrigin) throw new ConfigError('sameOrigin', 'expected a baseUrl beside it');
  }

  configure(policies: Policies): void {
    const otherBases = otherBasesIn(policies, this.#baseUrl);
    this.router = createFullRouter(policies, this.#baseUrl);
    this.#otherBases = otherBases;
    this.policies = policies;
  }

  resolve(input: string): Address | undefined {
    return this.#resolver.resolve(input);
  }

  #checked(url: Address | undefined): Address | undefined {
    if (!this.#onlyOrigin || !url || url.origin === this.#onlyOrigin || isOnListedOrigin(this.#otherBases, url.origin))
      return url;
    throw new TypeError(`${redactUrl(url.href)} is not on ${this.#onlyOrigin}, and sameOrigin is set`);
  }
}

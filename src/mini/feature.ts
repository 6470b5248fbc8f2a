import { listOf, matching } from '../config/readers.ts';
import type { Origins } from '../engine/guards/origins.ts';
import type { ResilientFetch } from '../http/options.ts';
import type { Sender } from '../http/request-task.ts';
import type { Rules } from '../http/routing/router.ts';
import type { Router } from '../http/routing/routes.ts';
import type { Parts } from '../http/transport.ts';
import type { Layer } from '../policy/fields.ts';
import type { Feature } from './options.ts';

/** A fetch while it is being put together. */
export interface Assembly extends Parts {
  baseUrl?: string;
  /** Set once all is installed. */
  fetch?: ResilientFetch;
  origins?: Origins;
  rules?: Rules;
  createRouter?(client: Layer, baseUrl?: string): Router;
}

/** The places in `features`, which are the same whatever the order of `use`. */
export const RESUME = 0;
export const HEDGE = 1;
export const FAILOVER = 2;
export const CONTROL_FLOW = 3;
export const GUARDS = 4;
export const AUTH = 5;
export const WAIT_ONLINE = 6;

/** Adds a feature's code to a fetch, and gives the policy that turns it on. */
type Install = (assembly: Assembly) => Layer;

export const feature = (work: Install): Feature => ({ install: work }) as unknown as Feature;

export const install = (assembly: Assembly, one: Feature): Layer =>
  (one as unknown as { install: Install }).install(assembly);

export const readFeatures = listOf(matching<Feature>((value) => Object(value).install, 'a feature such as breaker()'));

/** Installs the features, and gives the policy with theirs in it. */
export const installAll = (
  assembly: Assembly,
  { use = [], ...layer }: Layer & { use?: ReturnType<typeof readFeatures> },
): Layer => Object.assign({}, ...use.map((one) => install(assembly, one)), layer);

export function addSender(assembly: Assembly, sender: Sender): void {
  const below = assembly.sender;
  assembly.sender = (fetch, task) => sender(below(fetch, task), task);
}

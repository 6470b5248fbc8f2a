import { createResilientFetch, type FetchOptions } from 'resilient-client';
import type { Contender } from './simulate.ts';

/** The built library in a simulation, under the scenario's time limits. */
export const library =
  (options?: FetchOptions): Contender =>
  ({ fetch, clock, random, scenario: { timeout, deadline } }) => {
    const resilient = createResilientFetch({ fetch, clock, random, timeout, deadline, logger: false, ...options });
    return async (url) => (await resilient(url)).ok;
  };

import { createResilientFetch } from '../../src/index.ts';
import * as mini from '../../src/mini/index.ts';
import { MINI_FEATURES } from '../../src/policy/policy.ts';
import { observed } from './harness.js';

const FEATURES = { ...mini };

/** Mini's `createFetch`, with the options of the full entry turned into features. */
function createMini({ logger, alert, endpoints, ...options }) {
  const use = [mini.failures({ logger, alert })];
  if (endpoints) use.push(mini.endpoints(endpoints));
  for (const name of MINI_FEATURES.filter((feature) => feature in options)) {
    use.push(FEATURES[name](options[name] === true ? undefined : options[name]));
    delete options[name];
  }
  return mini.createFetch({ ...options, use });
}

const quick = (create) => (options) => {
  const seen = observed();
  return { ...seen, fetch: create({ backoff: () => 0, ...seen.options, ...options }) };
};

/** For `describe.each`: makes a fetch that does not wait between attempts, with what it logs and alerts. */
export const ENTRIES = [
  ['createResilientFetch', quick(createResilientFetch)],
  ['mini', quick(createMini)],
];

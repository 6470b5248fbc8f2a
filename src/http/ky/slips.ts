import { warnOnce } from '../../engine/observers/log-line.ts';
import type { Policy } from '../../policy/policy.ts';
import { POLICY_FIELDS } from '../options.ts';
import { KY_OPTION_NAMES } from './options.ts';

/** What the fetch of Bun, Deno, Chromium or node-fetch takes beyond the standard. */
const OF_SOME_FETCH = /^(agent|client|proxy|tls|unix|verbose|(de)?compress|targetAddressSpace)$/;

const ADVICE = 'Give a body as { json } or { body }, a query as { searchParams }, and retry settings as { policy }';

/** Warns of an option that is written as for axios or ofetch, and would be left out in silence. */
export function warnOfForeignOptions({ logger }: Policy, extras: object): void {
  const isKnown = (name: string): boolean =>
    KY_OPTION_NAMES.includes(name) || OF_SOME_FETCH.test(name) || name in POLICY_FIELDS;
  const unknown = Object.keys(extras).find((name) => !isKnown(name));
  if (unknown) warnOnce(logger, `the option "${unknown}"`, `is not one of ky's. ${ADVICE}`);
}

/** Warns of a body that stands in the place of the options, as axios takes it. */
export function warnOfBodyAsOptions({ logger }: Policy): void {
  warnOnce(logger, 'a ky method', `takes its options as the second argument, and no third. ${ADVICE}`);
}

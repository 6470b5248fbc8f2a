import { warnOnce } from '../../engine/observers/log-line.ts';
import type { Policy } from '../../policy/policy.ts';
import { POLICY_FIELDS } from '../options.ts';
import { KY_OPTION_NAMES } from './options.ts';

/** Non-standard init options that the fetch of Bun, Deno, Chromium or node-fetch accepts. */
const OF_SOME_FETCH = /^(agent|client|proxy|tls|unix|verbose|(de)?compress|targetAddressSpace)$/;

const ADVICE = 'Give a body as { json } or { body }, a query as { searchParams }, and retry settings as { policy }';

/** Warns of an option from axios or ofetch, which would otherwise be silently ignored. */
export function warnOfForeignOptions({ logger }: Policy, extras: object): void {
  const isKnown = (name: string): boolean =>
    KY_OPTION_NAMES.includes(name) || OF_SOME_FETCH.test(name) || name in POLICY_FIELDS;
  const unknown = Object.keys(extras).find((name) => !isKnown(name));
  if (unknown) warnOnce(logger, `the option "${unknown}"`, `is not one of ky's. ${ADVICE}`);
}

/** Warns of a body passed as the second argument, as in axios. */
export function warnOfBodyAsOptions({ logger }: Policy): void {
  warnOnce(logger, 'a ky method', `takes its options as the second argument, and no third. ${ADVICE}`);
}

import type { Options } from 'ky';
import { warnOnce } from '../../engine/observers/log-line.ts';
import type { Policy } from '../../policy/policy.ts';
import { POLICY_FIELDS } from '../options.ts';
import { KY_OPTION_NAMES } from './options.ts';

/** What the fetch of Bun, Deno, Chromium or node-fetch takes beyond the standard. */
const OF_SOME_FETCH = /^(agent|client|proxy|tls|unix|verbose|(de)?compress|targetAddressSpace)$/;

/** Warns of a call that is written as for axios or ofetch, whose data would be left out in silence. */
export function warnOfForeignOptions({ logger }: Policy, extras: object, { body }: Options): void {
  const isKnown = (name: string): boolean =>
    KY_OPTION_NAMES.includes(name) || OF_SOME_FETCH.test(name) || name in POLICY_FIELDS;
  const unknown = Object.keys(extras).find((name) => !isKnown(name));
  const advice = 'Give a body as { json }, and a query as { searchParams }';
  if (unknown) warnOnce(logger, 'a ky method', `got the option "${unknown}", which ky does not know. ${advice}`);
  if (body?.constructor === Object)
    warnOnce(logger, 'a body', `that is an object is sent as "[object Object]". ${advice}`);
}

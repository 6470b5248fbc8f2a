import { warnOnce } from '../engine/observers/log-line.ts';
import { POLICY_FIELDS } from './options.ts';
import type { RequestTask } from './request-task.ts';

/** Warns of likely mistakes that would otherwise go unnoticed. The call goes ahead as fetch or ky would make it. */
export function warnOfSlips(
  { policy: { logger }, replay, url, origin, client }: RequestTask,
  baseLacksSlash: boolean,
): void {
  const { init, owned } = replay.target;
  const body = init.body ?? owned?.body;
  if (body?.constructor === Object || Array.isArray(body))
    warnOnce(logger, 'a body', 'that is an object is not sent as JSON. Use JSON.stringify, or { json } in a ky method');
  const base = baseLacksSlash && client.baseUrl;
  if (base && base.startsWith(`${origin}/`) && !url.startsWith(base)) {
    const advice = 'Add the slash, and begin paths without one';
    warnOnce(
      logger,
      `the baseUrl on ${origin}`,
      `does not end with "/", so a call has lost its last segment. ${advice}`,
    );
  }
  for (const name in init) {
    // No warning with a signal: a library that wraps this fetch may pass its own `timeout`, and enforce it by signal.
    if (Object.hasOwn(POLICY_FIELDS, name) && !init.signal)
      warnOnce(logger, `a call's ${name}`, `has no effect there. Write policy: { ${name} }`);
  }
}

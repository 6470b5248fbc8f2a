import { auth as authorising, UNHINDERED, withToken } from '../http/features/auth.ts';
import { withIdleTimeout } from '../http/features/idle-timeout.ts';
import { resume as resuming } from '../http/features/resume.ts';
import { waitOnline as waiting } from '../http/features/wait-online.ts';
import type { AuthOptions } from '../http/options.ts';
import { readAuth } from '../policy/auth.ts';
import { addSender, feature, AUTH, RESUME, WAIT_ONLINE } from './feature.ts';
import type { Feature } from './options.ts';
import { positiveTime } from './policy.ts';

/**
 * Sends a Bearer token to the origin of `baseUrl` or of the page, and renews it once for all the calls that a 401 hits.
 *
 * @example
 * createFetch({ use: [auth({ token: () => session.token, renew: () => session.refresh() })] });
 */
export function auth(options: AuthOptions): Feature {
  const read = readAuth(options, 'auth');
  return feature((assembly) => {
    assembly.features[AUTH] = authorising(assembly.baseUrl, (input, init) =>
      assembly.fetch!(input, { ...init, policy: UNHINDERED }),
    );
    addSender(assembly, withToken);
    return { auth: read };
  });
}

/**
 * Lets a GET whose body is cut, or falls silent, go on from where it stopped.
 *
 * @example
 * createFetch({ use: [resume()] });
 */
export const resume = (): Feature =>
  feature((assembly) => {
    assembly.features[RESUME] = resuming;
    return { resume: true };
  });

/**
 * Fails a body with a `TimeoutError` if it gives no bytes for `ms` while its reader waits.
 *
 * @example
 * createFetch({ use: [idleTimeout(30_000)] });
 */
export function idleTimeout(ms: number): Feature {
  positiveTime(ms, 'idleTimeout');
  return feature((assembly) => {
    addSender(assembly, withIdleTimeout);
    return { idleTimeout: ms };
  });
}

/**
 * While the browser is offline, has calls wait for the network, and spend no attempts.
 *
 * @example
 * createFetch({ use: [waitOnline()] });
 */
export const waitOnline = (): Feature =>
  feature((assembly) => {
    assembly.features[WAIT_ONLINE] = waiting;
    return { waitOnline: true };
  });

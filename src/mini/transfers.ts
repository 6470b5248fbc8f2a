import { auth as authorising, withToken } from '../http/features/auth.ts';
import { resume as resuming } from '../http/features/resume.ts';
import type { AuthOptions } from '../http/options.ts';
import { readAuth } from '../policy/auth.ts';
import { addSender, feature, AUTH, RESUME } from './feature.ts';
import type { Feature } from './options.ts';

/**
 * Sends a Bearer token to the origin of `baseUrl` or of the page, and renews it once for all the calls that a 401 hits.
 *
 * @example
 * createFetch({ use: [auth({ token: () => session.token, renew: () => session.refresh() })] });
 */
export function auth(options: AuthOptions): Feature {
  const read = readAuth(options, 'auth');
  return feature((assembly) => {
    assembly.features[AUTH] = authorising(assembly.baseUrl);
    addSender(assembly, withToken);
    return { auth: read };
  });
}

/**
 * Lets a GET whose body is cut, or falls silent for `timeout`, go on from where it stopped.
 *
 * @example
 * createFetch({ use: [resume()] });
 */
export const resume = (): Feature =>
  feature((assembly) => {
    assembly.features[RESUME] = resuming;
    return { resume: true };
  });

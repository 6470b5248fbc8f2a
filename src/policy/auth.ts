import { refuse } from '../config/config-error.ts';
import { callable, plainShape, type Reader } from '../config/readers.ts';
import type { AuthPolicy } from './policy.ts';

export const readAuth: Reader<AuthPolicy> = (value, path) => {
  const auth = plainShape({ token: callable, renew: callable, user: callable })(value, path) as AuthPolicy;
  return auth.token || auth.renew || auth.user ? auth : refuse(path, value, 'token(), renew() or both');
};

import { refuse } from '../config/config-error.ts';
import { text, type Reader } from '../config/readers.ts';
import { nearest } from '../config/spelling.ts';
import { SAFE_METHODS } from './retry-on.ts';

/** Any HTTP method, unless it looks like a slip for a common one. */
export const method: Reader<string> = (value, path) => {
  const name = text(value, path).toUpperCase();
  const likely = nearest(name, [...SAFE_METHODS, 'POST', 'PATCH']) ?? name;
  return likely === name && /^[A-Z-]+$/.test(name)
    ? name
    : refuse(path, value, `a method such as "${likely === name ? 'GET' : likely}"`);
};

import { refuse } from '../config/config-error.ts';
import { method as readMethod } from '../policy/fields.ts';
import { parseUrl } from './url.ts';

export const rulePath = (key: string): string => `endpoints[${JSON.stringify(key)}]`;

const literal = (text: string, wildcard: string): string =>
  text.replace(/[$()+.?[\\\]^{|}]/g, '\\$&').replace(/(\*|%2A)+/g, wildcard);

const KEY = /^\s*(?:([\w-]+)\s+)?(https?:\/\/[^\s/?#@]+)?([^\s?#]*)\s*$/i;

const METHOD_AS_PATH = /^[A-Z]+($|:?\/)/;
const DOUBLE_SLASH = /\/\//;
const NAMELESS_PARAMETER = /\/:(?!\w)/;
const BRACES = /[{}]/;
const SLIPS = [METHOD_AS_PATH, DOUBLE_SLASH, NAMELESS_PARAMETER, BRACES];

/** A key as a regular expression over "path METHOD", or "origin/path METHOD" for a full URL. */
function compile(key: string): string {
  const [, method, origin, path = ''] = KEY.exec(key) ?? [];
  if (!(origin || path) || SLIPS.some((slip) => slip.test(path)) || !parseUrl(origin ?? 'http://x')) {
    refuse(rulePath(key), key, '"[METHOD ]/path" or a full URL, with :name and *, and no query');
  }
  // Parsing encodes the pattern just as a request's URL is encoded.
  const url = new URL(`${origin ?? 'http://x'}/${(path || '*').replace(/^\//, '')}`);
  const pathSource = literal(url.pathname.replace(/\/$/, ''), '\\S*').replace(/\/:\w+/g, '/[^/ ]+');
  return `${origin ? literal(url.origin, '[^/]*') : ''}${pathSource}/? ${method ? readMethod(method, rulePath(key)) : '.*'}`;
}

/**
 * Returns a function that finds the first key to match a request, or `Infinity`. All keys are joined into one
 * expression, so that a hundred rules cost little more than one.
 */
export function createMatcher(keys: string[], baseUrl?: string): (method: string, url: URL) => number {
  const all = new RegExp(`^(?:${keys.map(compile).join('$()|')}$())`);
  const hasOrigins = keys.some((key) => key.includes('://'));
  const base = baseUrl && new URL('.', baseUrl);
  const [baseOrigin, prefix] = base ? [base.origin, base.pathname] : ['', '/'];
  return (method, url) => {
    const find = (subject: string): number => (all.exec(`${subject} ${method}`)?.indexOf('', 1) ?? Infinity) - 1;
    const path = url.pathname;
    return Math.min(
      find(path),
      hasOrigins ? find(url.origin + path) : Infinity,
      prefix !== '/' && path.startsWith(prefix) && url.origin === baseOrigin
        ? find(path.slice(prefix.length - 1))
        : Infinity,
    );
  };
}

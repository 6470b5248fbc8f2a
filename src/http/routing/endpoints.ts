import { refuse } from '../../config/config-error.ts';
import { method as readMethod } from '../../policy/method.ts';
import type { Address } from '../request/url.ts';
import { absoluteBase, directoryOf, parseUrl } from '../request/url.ts';

export const rulePath = (key: string): string => `endpoints[${JSON.stringify(key)}]`;

const KEY = /^\s*(?:([\w-]+|\*)\s+)?(https?:\/\/[^\s/?#@]+)?([^\s?#]*)\s*$/i;
const EVERY_METHOD = /^(all|any|\*)$/i;

const METHOD_AS_PATH = /^[A-Z]+($|:?\/)/;
const DOUBLE_SLASH = /\/\//;
const NAMELESS_PARAMETER = /\/:(?!\w)/;
const STRAY_BRACE = /[{}]/;
const REGULAR_EXPRESSION = /^\^|\\[dw]|\(\.[*+]\)/;
const SLIPS = [METHOD_AS_PATH, DOUBLE_SLASH, NAMELESS_PARAMETER, STRAY_BRACE, REGULAR_EXPRESSION];

/** Path parameters as OpenAPI, Next.js, Flask and Django write them. */
const IN_BRACES = /(^|\/)\{[\w.-]+\}(?=[/:.]|$)/g;
const REST_OF_PATH = /\[\[?\.\.\.\w+\]\]?|<path:\w+>/g;
const PARAMETER = /(^|\/)(\[\w+\]|<[\w:]+>)/g;

const HOST_AND_PATH = /^((?:localhost|[\w*-]+(?:\.[\w*-]+)+)(?::\d+)?)(\/.*)?$/;

/** One interpretation of an endpoint key. An unset `origin` or `method` matches any. */
export interface Pattern {
  method?: string;
  origin?: string;
  path: string;
}

/** A key's interpretations. In `api.example.com/orders` the first part may be a host, or a path like `v1.0`. */
export function patternsOf(key: string): Pattern[] {
  const [, word, origin, given = ''] = KEY.exec(key) ?? [];
  const written = given.replace(IN_BRACES, '$1:name');
  if (!(origin || written) || SLIPS.some((slip) => slip.test(written)) || !parseUrl(origin ?? 'http://x')) {
    refuse(rulePath(key), key, '"[METHOD ]/path" or a full URL, with :name and *, and no query');
  }
  const method = !word || EVERY_METHOD.test(word) ? undefined : readMethod(word, rulePath(key));
  const path = written.replace(REST_OF_PATH, '*').replace(PARAMETER, '$1:name');
  const [, host, below = ''] = (!origin && HOST_AND_PATH.exec(path)) || [];
  const origins = host ? [`https://${host}`, `http://${host}`].filter((one) => parseUrl(one)) : [];
  return [{ method, origin, path }, ...origins.map((one) => ({ method, origin: one, path: below }))];
}

const literal = (text: string, wildcard: string): string =>
  text.replace(/[$()+.?[\\\]^{|}]/g, '\\$&').replace(/(\*|%2A)+/g, wildcard);

/** A regular expression over "path METHOD", or "origin/path METHOD" for a full URL. */
function compile({ method = '.*', origin, path }: Pattern): string {
  // Parsing encodes the pattern just as a request's URL is encoded.
  const url = new URL(`${origin ?? 'http://x'}/${(path || '*').replace(/^\//, '')}`);
  const pathSource = literal(url.pathname.replace(/\/$/, ''), '\\S*').replace(/\/:\w+/g, '/[^/ ]+');
  return `${origin ? literal(url.origin, '[^/]*') : ''}${pathSource}/? ${method}`;
}

/**
 * Returns a function that finds the first key to match a request, or `Infinity`. All keys are joined into one
 * expression, so that a hundred rules cost little more than one.
 */
export function createMatcher(keys: string[], baseUrl?: string): (method: string, url: Address) => number {
  const patterns = keys.map(patternsOf);
  const all = new RegExp(`^(?:${patterns.map((ways) => `(?:${ways.map(compile).join('|')})`).join('$()|')}$())`);
  const hasOrigins = patterns.flat().some(({ origin }) => origin);
  const prefix = baseUrl ? new URL(directoryOf(baseUrl), 'http://page.invalid').pathname : '/';
  return (method, url) => {
    const find = (subject: string): number => (all.exec(`${subject} ${method}`)?.indexOf('', 1) ?? Infinity) - 1;
    const path = url.pathname;
    const isBelowBase =
      prefix !== '/' && path.startsWith(prefix) && absoluteBase(baseUrl)?.startsWith(`${url.origin}/`);
    return Math.min(
      find(path),
      hasOrigins ? find(url.origin + path) : Infinity,
      isBelowBase ? find(path.slice(prefix.length - 1)) : Infinity,
    );
  };
}

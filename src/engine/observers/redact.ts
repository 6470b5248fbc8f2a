import { causes } from '../errors/match-error.ts';

/** Matches `//user:pass?word@`. That `?` or `#` starts no query or fragment, as the text before it is not a port. */
const PASSWORD_WITH_MARK = /\/\/[^/?#@[:]*:(?!\d*[?#])[^/@]*@/;

/** A URL without credentials, query or fragment. It works on text that does not parse as one, too. */
export const redactUrl = (url: string): string =>
  url
    .replace(PASSWORD_WITH_MARK, '//')
    .replace(/[?#][^]*/, '')
    .replace(/\/\/[^/]*@/, '//');

/** Control characters, line separators, and the marks that turn the direction of text. */
const INVISIBLE = /[\p{Cc}\p{Bidi_C}\u2028\u2029]/gu;

export const escapeInvisible = (text: string): string =>
  text.replace(INVISIBLE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** One line of bounded length, so that untrusted text cannot forge log lines or send terminal escapes. */
export const oneLine = (text: string, length = 1000): string =>
  escapeInvisible(
    text
      .slice(0, length)
      .replace(/[\ud800-\udbff]$/, '')
      .replace(/(?:(?![\x7f-\x9f])[\p{Cc}\u2028\u2029])+/gu, ' '),
  );

function rawText(error: unknown): string {
  try {
    // Skip causes without text, such as the plain object that got attaches to its errors.
    return causes(error)
      .filter((link, index) => !index || link.message !== undefined || String(link) !== '[object Object]')
      .map((link) =>
        link.message === undefined ? String(link) : `${link.name ?? 'Error'}: ${link.message || link.code || ''}`,
      )
      .join(', caused by ');
  } catch {
    return 'a value without text';
  }
}

const URL_IN_TEXT = /\/\/\S*@\S*/g;
const QUERY = /\?\S+/g;
const STRAY_PARAMETER = /[&#][^\s&#=]*=\S*/g;

/** Removes what runtimes quote in their errors: a URL's secrets, a refused header value, or a piece of the body. */
function scrub(text: string, url?: string): string {
  if (url) text = text.replaceAll(url, redactUrl(url));
  if (/header|JSON/i.test(text)) text = text.replace(/["'][^]*["']/, '"…"');
  return text.replace(URL_IN_TEXT, redactUrl).replace(QUERY, '').replace(STRAY_PARAMETER, '');
}

/** The strings to redact: each value, and the long words in it. Longest first, so those are replaced first. */
export const secretsIn = (values: unknown[]): string[] =>
  values
    .map((value) => `${value ?? ''}`)
    .flatMap((value) => [value, value.replace(/^\w+ /, ''), ...(value.match(/[^\s;,=&"]{8,}/g) ?? [])])
    .filter((secret) => secret.length > 3)
    .sort((a, b) => b.length - a.length);

/** An error and its causes as one line without secrets. */
export function describeError(error: unknown, url?: string, secrets: string[] = []): string {
  const text = secrets.reduce((rest, secret) => rest.replaceAll(secret, '…'), rawText(error));
  return oneLine(scrub(text, url), 500);
}

/** The error itself if it is safe to pass on, and otherwise a cleaned stand-in. */
export function safeError(error: unknown, url?: string): unknown {
  const text = rawText(error);
  const { name, path } = Object(error);
  // Bun's fetch puts the whole URL in `path`.
  if (scrub(text, url) === text && !(url && path)) return error;
  return Object.assign(new Error(describeError(error, url).replace(`${name}: `, '')), name && { name });
}

/** Describes an error from a user's function by name only, as its message may quote a secret unknown here. */
export const failedWith = (option: string, error: unknown): string =>
  `${option} failed with ${Object(error).name ?? 'a thrown value'}`;

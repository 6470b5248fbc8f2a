import { causes } from '../../engine/errors/match-error.ts';

/** A kind of fault, by its codes, and by the messages of runtimes that give it no code. */
type Signs = { code: RegExp; message: RegExp };

const TLS: Signs = {
  code: /(^|_)CERT|UNABLE_TO_|WRONG_VERSION/,
  message: /invalid peer certificate|received corrupt message/,
};
const REDIRECT_LOOP: Signs = { code: /^TooManyRedirects/, message: /redirect count|(of|many) redirect/ };
const OTHER_PERMANENT: Signs = {
  // Codes that begin with HPE_ are about a garbled response, whatever else they say.
  code: /^(?!HPE_).*INVALID_|NOT_SUPPORTED|_REQ_|Redirect/,
  message:
    /bad port|integrity mismatch|are blocked|Proxy response \(40[37]|(unexpected|after a) redirect|redirect mode/,
};

const TRANSIENT_NAME = /^(Type|Timeout)Error$/;
const TRANSIENT_CODE = /^(E(CONN|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|HOST|NET)|UND_ERR_)/;
const URLS_AND_QUOTATIONS = /\w+:\/\/\S*|["'][^]*["']/g;

/**
 * Whether an error matches the signs of a fault. Only the runtime's own text counts: the messages of fetch's TypeError
 * and its causes, without the URLs and server text that they quote.
 */
function shows(error: unknown, signs: Signs): boolean {
  let isFromFetch = false;
  return causes(error).some(({ name, code, message }) => {
    isFromFetch ||= name === 'TypeError';
    const words = isFromFetch ? String(message).replace(URLS_AND_QUOTATIONS, '') : '';
    return signs.code.test(code as string) || signs.message.test(words);
  });
}

export const isTlsError = (error: unknown): boolean => shows(error, TLS);
export const isRedirectLoop = (error: unknown): boolean => shows(error, REDIRECT_LOOP);

const DROPPED: Signs = {
  code: /^(UND_ERR_SOCKET|EPIPE|ConnectionClosed)$/,
  message: /connection (closed|reset|lost)|reading a body/i,
};
const TIMED_OUT: Signs = { code: /^UND_ERR_\w+_TIMEOUT$/, message: /timed out/ };

/** The code that got and axios have for a fault, and that their users therefore write in a policy. */
export function commonCodeOf(error: unknown): string | undefined {
  if (Object(error).name === 'TimeoutError' || shows(error, TIMED_OUT)) return 'ETIMEDOUT';
  return shows(error, DROPPED) ? 'ECONNRESET' : undefined;
}

type Link = Record<string, unknown>;

/** `retryable` is for workerd, which throws a plain Error with that flag. */
const looksTransient = ({ name, code, retryable }: Link): boolean =>
  TRANSIENT_NAME.test(name as string) || TRANSIENT_CODE.test(code as string) || retryable === true;

/** Detects a plain Error with no message or code, the cause that Node's fetch may give if it refuses a response. */
const saysNothing = ({ name, code, message }: Link): boolean => name === 'Error' && !code && !message;

/**
 * Whether an error from a well-formed request is a fault of the network. Fetch reports those as a TypeError, whose text
 * differs by runtime, so any TypeError counts unless it is a known permanent fault.
 */
export function isNetworkError(error: unknown): boolean {
  const chain = causes(error);
  const isPermanent = [TLS, REDIRECT_LOOP, OTHER_PERMANENT].some((signs) => shows(error, signs));
  return chain.some(looksTransient) && !chain.some(saysNothing) && !isPermanent;
}

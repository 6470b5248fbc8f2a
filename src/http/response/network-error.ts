import { causes } from '../../engine/match-error.ts';

const PASSING_NAME = /^(Type|Timeout)Error$/;
const PASSING_CODE = /^(E(CONN|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|HOST|NET)|UND_ERR_)/;
/** Codes that begin with HPE_ are about a garbled response, whatever else they say. */
const LASTING_CODES = [
  /CERT|UNABLE_TO_|WRONG_VERSION/,
  /^(?!HPE_).*INVALID_/,
  /NOT_SUPPORTED|_REQ_|Redirect/,
  /HEADERS_TIMEOUT/,
];
/** For the lasting faults to which Node, Deno and workerd give no code. */
const LASTING_TEXTS = [
  /peer certificate|corrupt message/,
  /bad port|are blocked|Proxy response \(40[37]/,
  /(unexpected|of|many) redirect|redirect (count|mode)/,
];

type Link = Record<string, unknown>;

/** workerd throws a plain Error, and marks it. */
const looksPassing = ({ name, code, retryable }: Link): boolean =>
  PASSING_NAME.test(name as string) || PASSING_CODE.test(code as string) || retryable === true;

const looksLasting = ({ code, message }: Link): boolean =>
  LASTING_CODES.some((pattern) => pattern.test(code as string)) ||
  LASTING_TEXTS.some((pattern) => pattern.test(message as string));

/**
 * Whether an error from a well-formed request is a fault of the network. Fetch reports those as a TypeError, whose
 * text differs by runtime, so that is the rule and the known lasting faults are the exceptions.
 */
export function isNetworkError(error: unknown): boolean {
  const chain = causes(error);
  return chain.some(looksPassing) && !chain.some(looksLasting);
}

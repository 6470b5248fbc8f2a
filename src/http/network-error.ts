import { causes } from '../engine/match-error.ts';

const PASSING_CODE = /^(E(CONN|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|HOST|NET)|UND_ERR_)/;
const LASTING_CODE = /CERT|UNABLE_TO_|WRONG_VERSION|EPROTO|INVALID_|NOT_SUPPORTED|_REQ_|Redirect/;
/** For the lasting faults to which Node and Deno give no code. */
const LASTING_TEXT =
  /peer certificate|corrupt message|bad port|are blocked|(unexpected|of) redirect|redirect (count|mode)/;

/**
 * Whether an error from a well-formed request is a fault of the network. Fetch reports those as a TypeError, whose
 * text differs by runtime, so that is the rule and the known lasting faults are the exceptions.
 */
export function isNetworkError(error: unknown): boolean {
  const chain = causes(error);
  return (
    chain.some(({ name, code }) => /^(Type|Timeout)Error$/.test(name as string) || PASSING_CODE.test(code as string)) &&
    !chain.some(({ code, message }) => LASTING_CODE.test(code as string) || LASTING_TEXT.test(message as string))
  );
}

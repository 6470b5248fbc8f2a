import type { ResilientInit } from '../options.ts';

/** What fetch reads from an init wherever it stands: in a getter, or on a prototype. */
const MEMBERS = [
  ...'method headers body signal mode credentials cache redirect referrer referrerPolicy'.split(' '),
  ...'integrity keepalive window duplex priority dispatcher next cf policy'.split(' '),
];

/** A plain copy of an init, so that every attempt sends the same. */
export function readInit(given: unknown): ResilientInit {
  if (given === undefined || given === null) return {};
  if (Object(given) !== given) throw new TypeError('The second argument of fetch must be an object');
  const source = given as Record<string, unknown>;
  const init = { ...source };
  if (Object.getPrototypeOf(given) === Object.prototype) return init;
  const names = [...MEMBERS];
  for (const name in source) names.push(name);
  for (const name of names) if (name in source && !(name in init)) init[name] = source[name];
  return init;
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined || (typeof signal.aborted === 'boolean' && 'addEventListener' in signal)) return;
  throw new TypeError('The signal option must be an AbortSignal');
}

import type { ResilientInit } from '../options.ts';

/** A plain copy of an init, so that every attempt sends the same. */
export function readInit(given: unknown): ResilientInit {
  if (given === undefined || given === null) return {};
  if (Object(given) !== given) throw new TypeError('The second argument of fetch must be an object');
  const source = given as Record<string, unknown>;
  const init = { ...source };
  // Fetch also reads what is inherited, or stands in a getter. Object's own prototype has none of it.
  for (let owner = given; owner && !Object.hasOwn(owner, 'isPrototypeOf'); owner = Object.getPrototypeOf(owner)) {
    for (const name of Object.getOwnPropertyNames(owner)) {
      if (!(name in init)) init[name] = source[name];
    }
  }
  return init;
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal === undefined || (typeof signal.aborted === 'boolean' && 'addEventListener' in signal)) return;
  throw new TypeError('The signal option must be an AbortSignal');
}

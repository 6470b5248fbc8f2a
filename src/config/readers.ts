import { ConfigError, refuse } from './config-error.ts';
import { everyChoice, suggest } from './spelling.ts';

/** Checks one option and returns it in the form the code uses. Throws `ConfigError` naming `path`. */
export type Reader<T> = (value: unknown, path: string) => T;

export type Callable = (...args: unknown[]) => unknown;

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && !!value && !Array.isArray(value);

/* @__NO_SIDE_EFFECTS__ */
export function matching<T>(test: (value: unknown) => unknown, expected: string): Reader<T> {
  return (value, path) => (test(value) ? (value as T) : refuse(path, value, expected));
}

export const text = matching<string>((value) => typeof value === 'string' && value, 'text');
export const flag = matching<boolean>((value) => typeof value === 'boolean', 'true or false');
export const callable = matching<Callable>((value) => typeof value === 'function', 'a function');
export const record = matching<Record<string, unknown>>(isObject, 'an object');

export const numberFrom = (least: number): Reader<number> =>
  matching((value) => Number.isFinite(value) && (value as number) >= least, `a number from ${least}`);

export const countFrom = (least: number): Reader<number> =>
  matching((value) => Number.isInteger(value) && (value as number) >= least, `a whole number from ${least}`);

/** A count that may also be `Infinity`, or `'unlimited'` as JSON has to write it. */
export const limitFrom =
  (least: number): Reader<number> =>
  (value, path) =>
    value === 'unlimited' || value === Infinity
      ? Infinity
      : Number.isInteger(value) && (value as number) >= least
        ? (value as number)
        : refuse(path, value, `a whole number from ${least}, or "unlimited"`);

export const oneOf =
  <T extends string>(choices: readonly T[]): Reader<T> =>
  (value, path) =>
    choices.includes(value as T) ? (value as T) : refuse(path, value, suggest(String(value), choices));

export const listOf =
  <T>(item: Reader<T>): Reader<readonly T[]> =>
  (value, path) =>
    Array.isArray(value)
      ? Object.freeze(value.map((entry, index) => item(entry, `${path}[${index}]`)))
      : refuse(path, value, 'a list');

export const orFalse =
  <T>(reader: Reader<T>): Reader<T | false> =>
  (value, path) =>
    value === false ? value : reader(value, path);

export const below = (path: string, key: string): string => (path ? `${path}.${key}` : key);

export type Fields = Record<string, Reader<unknown>>;
export type Shaped<F extends Fields> = { [K in keyof F]?: ReturnType<F[K]> };

/** An object with known keys, all optional. A key set to `undefined` counts as left out. */
export const plainShape =
  <F extends Fields>(fields: F, expected: typeof suggest = everyChoice): Reader<Shaped<F>> =>
  (value, path) => {
    const result: Record<string, unknown> = {};
    if (!isObject(value)) {
      // A value that is given in place of the object, as in `retryOn: [503]`, is likely meant as its first member.
      const member = [value].flat().every(Number.isFinite) ? JSON.stringify(value) : '…';
      refuse(path, value, `an object${path && `, such as { ${Object.keys(fields)[0]}: ${member} }`}`);
    }
    for (const [key, entry] of Object.entries(value)) {
      if (!Object.hasOwn(fields, key)) {
        throw new ConfigError(below(path, key), `unknown option, expected ${expected(key, Object.keys(fields))}`);
      }
      const read = entry === undefined ? entry : fields[key]!(entry, below(path, key));
      if (read !== undefined) result[key] = read;
    }
    return result as Shaped<F>;
  };

/** Like `plainShape`, but an unknown key's error names the option that was likely meant. */
export const shape = <F extends Fields>(fields: F): Reader<Shaped<F>> => plainShape(fields, suggest);

/** The checked members of an option such as `breaker`. Layers of options merge these key by key. */
export class Group {}

export const asGroup =
  <T extends object>(reader: Reader<T>): Reader<T> =>
  (value, path) =>
    Object.assign(new Group(), reader(value, path));

/** A reader for options that may hold secrets: its error says what was expected, and never quotes the value. */
export const discreetly =
  <T>(convert: (value: never) => T, expected: string): Reader<T> =>
  (value, path) => {
    try {
      return convert(value as never);
    } catch {
      throw new ConfigError(path, `expected ${expected}`);
    }
  };

import { ConfigError } from '../config/config-error.ts';
import { isObject, shape } from '../config/readers.ts';
import { createMatcher } from '../http/routing/endpoints.ts';
import type { PolicySet } from '../http/options.ts';
import { POLICY_SET_FIELDS } from '../http/routing/fields.ts';
import { decode } from './decode.ts';
import { JsonReader } from './json-reader.ts';

/** The options whose values are text, however much they look like something else. */
const TEXT_OPTIONS = ['owner', 'label', 'include', 'exclude', 'on', 'separator'];

/** Templates write every value in quotes. */
function unquote(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unquote);
  if (isObject(value)) {
    const keepsText = (key: string, member: unknown): boolean => TEXT_OPTIONS.includes(key) && !isObject(member);
    return Object.fromEntries(
      Object.entries(value).map(([key, member]) => [key, keepsText(key, member) ? member : unquote(member)]),
    );
  }
  if (typeof value !== 'string') return value;
  const word = value.trim().toLowerCase();
  if (word === 'true' || word === 'false') return word === 'true';
  return /^-?\d+(\.\d+)?$/.test(word) ? Number(word) : value;
}

/** Reads a policy file, and gives it to `use`. A `ConfigError` from either gets its line and column. */
export function withPolicyFile<T>(source: unknown, use: (policies: PolicySet) => T): T {
  const reader = new JsonReader(decode(source));
  const written = unquote(reader.read());
  try {
    const { endpoints = [] } = shape(POLICY_SET_FIELDS)(written, '');
    createMatcher(endpoints.map(([key]) => key));
    const { $schema: _, ...policies } = written as PolicySet;
    return use(policies);
  } catch (error) {
    throw error instanceof ConfigError ? reader.locate(error) : error;
  }
}

/**
 * Reads a policy file as editors and templates write it, and gives what `configure` takes.
 *
 * @example
 * client.configure(parsePolicies(await readFile('policies.json')));
 */
export const parsePolicies = (source: string | ArrayBuffer | ArrayBufferView): PolicySet =>
  withPolicyFile(source, (policies) => policies);

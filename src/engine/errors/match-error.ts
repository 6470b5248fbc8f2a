import type { ErrorMatcher } from '../../policy/options.ts';

type Thrown = Record<string, unknown>;

/** The error and its causes, outermost first. A cycle ends the chain, and so does a depth of 32. */
export function causes(error: unknown): Thrown[] {
  const chain: unknown[] = [];
  let link = error;
  while (link !== undefined && !chain.includes(link) && chain.length < 32) {
    chain.push(link);
    link = Object(link).cause;
  }
  return chain.map(Object);
}

const parentOf = (object: Thrown): Thrown | null => Object.getPrototypeOf(object) as Thrown | null;

/**
 * The index of the matcher nearest to the error's own class, or -1. The earlier one wins a tie. `alias` is an extra
 * code for the error, which is tried only if nothing else matches.
 */
export function nearestMatch(error: unknown, matchers: readonly ErrorMatcher[], alias?: string): number {
  for (const link of causes(error)) {
    // An own `name` or `code` ranks with the error's own class. An inherited `name` ranks with the class setting it.
    let names = [link.code, Object.hasOwn(link, 'name') && link.name];
    for (let ancestor = parentOf(link); ancestor; ancestor = parentOf(ancestor)) {
      if (Object.hasOwn(ancestor, 'name')) names.push(link.name);
      const index = matchers.findIndex((matcher) =>
        typeof matcher === 'function'
          ? matcher.prototype === ancestor
          : matcher === ancestor.constructor?.name || names.includes(matcher),
      );
      if (index >= 0) return index;
      names = [];
    }
  }
  return matchers.indexOf(alias!);
}

/** Whether `include` and `exclude` make an error retryable. `undefined` leaves it to the default. */
export function listed(
  error: unknown,
  { include, exclude = [] }: { include?: readonly ErrorMatcher[]; exclude?: readonly ErrorMatcher[] },
  alias?: string,
): boolean | undefined {
  const index = nearestMatch(error, [...exclude, ...(include ?? [])], alias);
  if (index >= 0) return index >= exclude.length;
  return include ? false : undefined;
}

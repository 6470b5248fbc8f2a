import { createMatcher, patternsOf, type Pattern } from '../http/routing/endpoints.ts';

/** Text that no rule spells out, so that only a parameter or a wildcard can match it. */
const ANY = 'zq7anything';

/** Requests that a pattern matches, chosen so that a rule which matches them all matches whatever it does. */
function samplesOf({ method = ANY.toUpperCase(), origin = `http://${ANY}.invalid`, path }: Pattern): [string, URL][] {
  const named = `/${(path || '*').replace(/^\//, '')}`.replace(/\/:\w+/g, `/${ANY}`);
  const fillings = ['', ANY, Array(40).fill(ANY).join('/')];
  return fillings.map((filling) => [method, new URL(origin.replaceAll('*', ANY) + named.replace(/\*+/g, filling))]);
}

/** The rules that can never match, each with an earlier one that takes its requests. */
export function hiddenRules(keys: string[], baseUrl?: string): { rule: string; by: string }[] {
  const firstMatch = createMatcher(keys, baseUrl);
  return keys.flatMap((rule, index) => {
    const winners = patternsOf(rule)
      .flatMap(samplesOf)
      .map(([method, url]) => firstMatch(method, url));
    return winners.every((winner) => winner < index) ? [{ rule, by: keys[winners.at(-1)!]! }] : [];
  });
}

import * as fc from 'fast-check';
import { expect, it } from 'vitest';
import { Resolver } from '../../src/http/resolver.ts';

const factsOf = (url) => url && { href: url.href, origin: url.origin, pathname: url.pathname };

it('gives what parsing gives, whether or not it parses', () => {
  const origin = 'https://api.test';
  const pieces = [
    '/',
    '/',
    '/a',
    'B',
    '7',
    '.',
    '..',
    '%2e',
    '%2E',
    '%',
    '?',
    '#',
    '=',
    '&',
    ':',
    '@',
    '\\',
    ' ',
    '\n',
    'é',
    "'",
    '~',
    '+',
    'K',
  ];
  const resolver = new Resolver(`${origin}/base/`);
  let spared = 0;
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 6 }), (rest) => {
      const input = origin + rest.join('');
      resolver.resolve(origin);
      const address = resolver.resolve(input);
      if (address && !(address instanceof URL)) spared++;
      expect(factsOf(address)).toEqual(factsOf(URL.parse(input) ?? undefined));
    }),
    { numRuns: 20_000 },
  );
  expect(spared).toBeGreaterThan(200);
});

import { ConfigError } from '../config/config-error.ts';
import { discreetly, listOf, type Reader } from '../config/readers.ts';

/** As for `baseUrl`, a base ends at the last slash of its path. */
export const readBases: Reader<readonly string[]> = listOf(
  discreetly((given: string | URL) => {
    const { href } = new URL('.', given);
    if (!/^https?:\/\/[^@/]*\//.test(href)) throw new TypeError();
    return href;
  }, 'an absolute HTTP URL without credentials'),
);

/** The base that `failover` stands in for. */
export function preferredBase(baseUrl: string | undefined): string {
  if (!baseUrl) throw new ConfigError('failover', 'expected a baseUrl beside it');
  return new URL('.', baseUrl).href;
}

export const isOnListedOrigin = (bases: readonly string[] | false | undefined, origin?: string): boolean =>
  !!bases && bases.some((base) => base.startsWith(`${origin}/`));

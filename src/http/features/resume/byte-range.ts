import { headerOf } from '../../../engine/answers/header.ts';
import { parseHttpDate } from '../../../engine/answers/retry-after.ts';

/** The bytes of one version of a file that a response holds. */
export interface ByteRange {
  start: number;
  /** The offset after the last byte, and the size of the whole file. Each is NaN if the response does not say. */
  end: number;
  total: number;
}

const isEncoded = (response: Response): boolean =>
  (headerOf(response, 'content-encoding') || 'identity') !== 'identity';

/**
 * The range that a response holds. There is none if its headers are invalid or disagree, or if its body is compressed,
 * since ranges count the compressed bytes and fetch delivers decompressed ones.
 */
export function rangeOf(response: Response): ByteRange | undefined {
  const { status } = response;
  const text = headerOf(response, 'content-range');
  const length = Number(headerOf(response, 'content-length') || NaN);
  if (isEncoded(response)) return undefined;
  if (status === 200 && !text) return { start: 0, end: length, total: length };
  const [start = NaN, last = NaN, total = NaN] =
    /^bytes (\d+)-(\d+)\/(\d+|\*)$/i.exec(text)?.slice(1).map(Number) ?? [];
  const isValid = start <= last && !(last >= total) && !differ(length, last + 1 - start);
  return isValid && (status === 206 || (status === 200 && last + 1 - start === total))
    ? { start, end: last + 1, total }
    : undefined;
}

/** Whether two numbers differ. False if either is NaN. */
export const differ = (one: number, other: number): boolean => Math.abs(one - other) > 0;

/** The name and value of a header that changes whenever a byte does. */
export function strongValidatorOf(response: Response): [name: string, value: string] | undefined {
  const tag = headerOf(response, 'etag');
  if (tag) return tag.startsWith('W/') ? undefined : ['etag', tag];
  const timeOf = (name: string): number => parseHttpDate(headerOf(response, name), Date.now());
  // Last-Modified is safe only if it is earlier than Date, since a file can change twice within one second.
  return timeOf('date') > timeOf('last-modified') ? ['last-modified', headerOf(response, 'last-modified')] : undefined;
}

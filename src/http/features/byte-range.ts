/** The bytes of one version of a file that a response holds. */
export interface ByteRange {
  start: number;
  /** The place after the last byte, and the size of the whole file. Each is NaN if the response does not say. */
  end: number;
  total: number;
}

const isEncoded = ({ headers }: Response): boolean => (headers.get('content-encoding') ?? 'identity') !== 'identity';

/** Nothing for a compressed body, whose ranges count other bytes than those that are read. */
export function rangeOf(response: Response): ByteRange | undefined {
  const { status, headers } = response;
  const [, start, last, total] = /^bytes (\d+)-(\d+)\/(\d+|\*)$/.exec(headers.get('content-range') ?? '') ?? [];
  const length = Number(headers.get('content-length') ?? NaN);
  if (isEncoded(response)) return undefined;
  if (status === 200) return { start: 0, end: length, total: length };
  return status === 206 && start ? { start: +start, end: +last! + 1, total: +total! } : undefined;
}

/** The name and value of a header that changes whenever a byte does. */
export function strongValidatorOf({ headers }: Response): [name: string, value: string] | undefined {
  const tag = headers.get('etag');
  if (tag) return tag.startsWith('W/') ? undefined : ['etag', tag];
  // A file can change twice within the second that a date names.
  const modified = headers.get('last-modified')!;
  return Date.parse(headers.get('date')!) - Date.parse(modified) >= 1000 ? ['last-modified', modified] : undefined;
}

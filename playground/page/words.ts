const UNITS = [
  ['d', 864e5],
  ['h', 36e5],
  ['m', 6e4],
  ['s', 1e3],
] as const;

/** A duration in its largest unit, to one decimal. */
export function roughly(ms: number): string {
  const [unit, size] = UNITS.find(([, length]) => ms >= length) ?? ['ms', 1];
  return `${+(ms / size).toFixed(size > 1 ? 1 : 0)}${unit}`;
}

export const number = (value: number): string => value.toLocaleString('en');

/** "1 request", or "2 requests". */
export const countOf = (count: number, noun: string): string => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;

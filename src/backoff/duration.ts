import { refuse } from '../config/config-error.ts';
import type { Reader } from '../config/readers.ts';

/** Milliseconds, or text with a unit: `'250ms'`, `'1.5s'`, `'2m'`, `'1h30m'`, `'7d'`. */
export type Duration = number | string;

export type DurationUnit = 'ms' | 's' | 'm' | 'h' | 'd';

export const UNITS: Record<DurationUnit, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

/** No wait is longer, which keeps every sum of waits finite. */
export const LONGEST = Number.MAX_SAFE_INTEGER;

/** Milliseconds, or NaN for text that is no duration. */
export function parseDuration(text: string): number {
  let total = 0;
  const rest = text.toLowerCase().replace(/\s*(\d+(?:\.\d+)?|\.\d+)\s*(ms|[smhd])\s*/gy, (_, amount, unit) => {
    total += amount * UNITS[unit as DurationUnit];
    return '';
  });
  // Rounding to the microsecond takes the binary error out of 1.1 × 1000.
  return rest || !text ? NaN : +total.toFixed(3);
}

export const duration: Reader<number> = (value, path) => {
  const ms = typeof value === 'string' ? parseDuration(value) : value;
  return typeof ms === 'number' && ms >= 0 && ms <= LONGEST
    ? ms
    : refuse(path, value, 'a duration such as "5s" (units: ms, s, m, h, d)');
};

export const positiveDuration: Reader<number> = (value, path) =>
  duration(value, path) || refuse(path, value, 'a duration above 0');

/** The shortest text in whole units that reads back as `ms`, rounded to the millisecond. */
export function formatDuration(ms: number): string {
  let left = Math.round(ms);
  let result = '';
  for (const [unit, size] of Object.entries(UNITS).reverse()) {
    if (left >= size) result += Math.floor(left / size) + unit;
    left %= size;
  }
  return result || '0ms';
}

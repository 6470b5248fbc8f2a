const MONTHS = 'JanFebMarAprMayJunJulAugSepOctNovDec';

/** The three date forms of RFC 9110, or NaN. `Date.parse` takes nonsense, and reads asctime as local time. */
export function parseHttpDate(text: string, now: number): number {
  const [, day, month = '?', year = '', time] =
    /^[a-z]+, (\d\d?)[ -](\w{3})[ -](\d{4}|\d\d) (\d\d:\d\d:\d\d) GMT$/i.exec(
      text.replace(/^(\w{3}) (\w{3}) +(\d+) (\S+) (\d{4})$/, '$1, $3 $2 $5 $4 GMT'),
    ) ?? [];
  // A two-digit year is the latest that is at most 50 years ahead.
  const horizon = new Date(now).getUTCFullYear() + 50;
  const date = new Date(`${year.length > 2 ? year : horizon - ((horizon - +year) % 100)}-01-01T${time}Z`);
  const index = MONTHS.indexOf(month) / 3;
  date.setUTCMonth(index, Number(day));
  return date.getUTCMonth() === index ? +date : NaN;
}

/** The wait that a response asks for, in milliseconds. */
export function readRetryAfter({ headers, status }: Response, now: number): number | undefined {
  const header = (name: string): string => headers.get(name) ?? '';
  const amount = (name: string): number => (/^\d+(\.\d+)?$/.test(header(name)) ? +header(name) : NaN);
  // Dates are measured against the server's clock, since the client's may be wrong.
  const serverNow = parseHttpDate(header('date'), now) || now;
  const reset = (name: string): number => {
    const value = status === 429 ? amount(name) : NaN;
    // Nobody means a wait of 31 years: that is an epoch time, in seconds or milliseconds.
    return value < 1e9 ? value * 1000 : (value < 1e12 ? value * 1000 : value) - serverNow;
  };
  const wait = [
    amount('retry-after') * 1000,
    parseHttpDate(header('retry-after'), now) - serverNow,
    amount('retry-after-ms'),
    reset('ratelimit-reset'),
    reset('x-ratelimit-reset'),
  ].find((candidate) => !Number.isNaN(candidate));
  return wait && Math.max(wait, 0);
}

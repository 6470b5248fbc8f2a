import type { Backoff } from 'resilient-client';
import { bar, byId, element, roughly } from './dom.ts';

const MOST_ROWS = 20;

export function drawSchedule(backoff: Backoff, maxAttempts: number): void {
  const retries = Math.min(maxAttempts - 1, backoff.maxRetries);
  const [shortest, longest] = [backoff.start(0, () => 0), backoff.start(0, () => 1)];
  const rows = Array.from({ length: Math.min(retries, MOST_ROWS) }, (_, index) => ({
    low: shortest.next()!,
    high: longest.next()!,
    wait: backoff.elapsed(index + 1) - backoff.elapsed(index),
  }));
  const scale = Math.max(1, ...rows.map(({ high, wait }) => Math.max(high, wait)));
  const span = (low: number, high: number): string =>
    low === high ? roughly(low) : `${roughly(low)} to ${roughly(high)}`;

  byId('chart').replaceChildren(
    ...rows.map(({ low, high, wait }, index) => {
      const track = element(
        'span',
        'track',
        bar('band', low / scale, high / scale),
        bar('mark', wait / scale, wait / scale),
      );
      return element('li', '', element('span', '', `${index + 1}`), track, element('span', '', span(low, high)));
    }),
  );
  const total = span(shortest.elapsed, longest.elapsed);
  byId('total').textContent =
    retries === Infinity
      ? `Retries without end. The first ${MOST_ROWS} wait ${total} in total.`
      : retries > MOST_ROWS
        ? `${retries} retries wait ${roughly(backoff.elapsed(retries))} in total, before jitter. These are the first ${MOST_ROWS}.`
        : `${retries} ${retries === 1 ? 'retry waits' : 'retries wait'} ${total} in total.`;
}

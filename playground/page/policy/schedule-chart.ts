import { bar, byId, element, legendEntry } from '../dom.ts';
import { number, roughly } from '../words.ts';
import type { FailingCall } from './failing-call.ts';

export const MOST_ROWS = 20;

export interface Sample {
  /** The calls that ran to their end, or to the simulation's bound. */
  calls: FailingCall[];
  /** For each seed, the waits of its call: all of them, or at least the first `MOST_ROWS`. */
  waits: number[][];
}

/** The least and the greatest of the values, or one value if both read the same. */
function range(values: number[], format: (value: number) => string): string {
  return [...new Set([format(Math.min(...values)), format(Math.max(...values))])].join(' to ');
}

const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1]!;

/** Says in how many of the calls something happened, unless it happened in all. */
const inSome = (count: number, total: number): string => (count < total ? ` (${count} of ${total} calls)` : '');

function describeTotal(calls: FailingCall[]): string {
  const counts = calls.map(({ waits }) => waits.length + 1);
  const requests = `${range(counts, number)} ${Math.max(...counts) === 1 ? 'request' : 'requests'}`;
  const time = range(
    calls.map(({ elapsed }) => elapsed),
    roughly,
  );
  return calls.some(({ isCut }) => isCut)
    ? `A call makes ${requests} in ${time}, as far as it was simulated.`
    : `A call makes ${requests}, and gives up after ${time}.`;
}

export function clearChart(caption: string): void {
  byId('total').textContent = caption;
  for (const id of ['endings', 'chart', 'chart-legend', 'sampled']) byId(id).replaceChildren();
}

export function drawChart({ calls, waits: waitsBySeed }: Sample): void {
  const mostWaits = Math.max(...waitsBySeed.map(({ length }) => length));
  const rows = Array.from({ length: Math.min(mostWaits, MOST_ROWS) }, (_, index) =>
    waitsBySeed.flatMap((waits) => waits[index] ?? []),
  );
  const scale = Math.max(1, ...rows.flat());

  byId('total').textContent = describeTotal(calls);
  byId('endings').replaceChildren(
    ...[...Map.groupBy(calls, ({ ending }) => ending)].map(([ending, { length }]) =>
      element('p', '', ending + inSome(length, calls.length)),
    ),
  );
  byId('chart').replaceChildren(
    ...rows.map((waits, index) => {
      const band = bar('band', Math.min(...waits) / scale, Math.max(...waits) / scale);
      const mark = bar('mark', median(waits) / scale, median(waits) / scale);
      return element(
        'li',
        '',
        element('span', '', `Wait ${index + 1}`),
        element('span', 'track', band, mark),
        element('span', '', range(waits, roughly), element('small', '', inSome(waits.length, waitsBySeed.length))),
      );
    }),
  );
  if (rows.length)
    byId('chart-legend').append(legendEntry('mark', 'median'), legendEntry('band', 'shortest to longest'));
  byId('sampled').textContent =
    (mostWaits > rows.length ? `These are the first ${rows.length} waits. ` : '') +
    `Drawn from ${waitsBySeed.length} calls of the real client in virtual time` +
    (calls.length < waitsBySeed.length ? `, and the totals from ${calls.length} of them. ` : '. ') +
    'Each is a lone GET, and every base answers it at once with a 503.';
}

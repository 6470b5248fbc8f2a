import type { ResilientClient } from 'resilient-client';
import { bar, byId, element, roughly } from '../dom.ts';

const MOST_ROWS = 20;

type Policy = ReturnType<ResilientClient['explain']>['policy'];

/** How many retries can begin before the deadline, if every attempt fails at once and every wait is its shortest. */
function retriesWithin({ backoff, maxAttempts, deadline }: Policy): number {
  const most = Math.min(maxAttempts - 1, backoff.maxRetries);
  if (!deadline) return most;
  const run = backoff.start(0, () => 0);
  let retries = 0;
  while (retries < Math.min(most, 10_000) && run.next() !== undefined && run.elapsed < deadline) retries++;
  return retries;
}

export function clearSchedule(): void {
  byId('chart').replaceChildren();
  byId('total').textContent = 'Mend the policy to see its waits.';
  byId('left-out').textContent = '';
}

export function drawSchedule(policy: Policy, hasEndpoints: boolean): void {
  const { backoff, deadline, backoffOn } = policy;
  const retries = retriesWithin(policy);
  const [shortest, longest] = [backoff.start(0, () => 0), backoff.start(0, () => 1)];
  const rows = Array.from({ length: Math.min(retries, MOST_ROWS) }, (_, index) => ({
    low: shortest.next()!,
    high: longest.next()!,
    wait: backoff.elapsed(index + 1) - backoff.elapsed(index),
  }));
  byId('left-out').textContent = [
    deadline &&
      `The deadline of ${roughly(deadline)} allows no more. Slow attempts or long waits leave room for fewer.`,
    hasEndpoints && 'Calls that match an endpoint follow its policy, which is not drawn.',
    backoffOn && backoffOn.length > 0 && 'The waits of backoffOn are not drawn.',
  ]
    .filter(Boolean)
    .join(' ');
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
  const total = span(shortest.elapsed, Math.min(longest.elapsed, deadline || Infinity));
  byId('total').textContent =
    retries === Infinity
      ? `Retries without end. The first ${MOST_ROWS} wait ${total} in total.`
      : retries > MOST_ROWS
        ? `${retries} retries wait ${roughly(backoff.elapsed(retries))} in total, before jitter. These are the first ${MOST_ROWS}.`
        : `${retries} ${retries === 1 ? 'retry waits' : 'retries wait'} ${total} in total.`;
}

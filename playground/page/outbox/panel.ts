import { createResilientClient, fixed } from 'resilient-client';
import { webhook } from 'resilient-client/alerts';
import { createReporter, type DeadLetter } from 'resilient-client/reporter';
import type { BackendState } from '../../routes.ts';
import { byId, element, tableRow } from '../dom.ts';
import { setUpReportForm } from './report-form.ts';

const control = async (changes: Partial<BackendState>): Promise<BackendState> =>
  (await fetch(`${ORIGINS.backend}control`, { method: 'POST', body: JSON.stringify(changes) })).json();

const shown = new Map<string, string>();

/** Redraws an element only if its data has changed, so that focus and screen readers are not disturbed. */
function show<T>(id: string, data: T[], render: (item: T) => Node | string): void {
  const json = JSON.stringify(data);
  if (shown.get(id) !== json) byId(id).replaceChildren(...data.map(render));
  shown.set(id, json);
}

const timeOf = (time: number | string): string => new Date(time).toLocaleTimeString();

/** Says so if the list with this id shows only some of its items. */
function noteCut(id: string, end: 'first' | 'last', count: number, total: number): void {
  show(`${id}-cut`, count < total ? [`Showing the ${end} ${count} of ${total}.`] : [], String);
}

const MOST_LISTED = 50;

/** Reads no more items than the page lists, because a visitor can make any number of them. */
async function firstOf<T>(all: AsyncIterable<T>): Promise<T[]> {
  const items = [];
  for await (const item of all) if (items.push(item) === MOST_LISTED) break;
  return items;
}

const SWITCHES = ['on', 'strict'] as const;

export function setUpOutbox(): void {
  const alert = webhook({ url: `${ORIGINS.backend}alerts` });
  const reporter = createReporter({
    client: createResilientClient({ baseUrl: ORIGINS.backend, breaker: { resetTimeout: '1s' } }),
    url: 'instances',
    name: 'playground',
    backoff: fixed({ delay: '2s' }),
    lease: '3s',
    owner: 'payments',
    logger: false,
    alert,
    stalled: { after: '5s', alert },
  });

  /** The error of the visitor's last action. A refresh that succeeds does not clear it. */
  let visitorError = '';
  /** Each action waits for the one before, so that a slow refresh cannot undo a switch. */
  let queue: Promise<unknown> = Promise.resolve();
  function act(action: () => Promise<unknown>, byVisitor = true): Promise<unknown> {
    const settle = (problem: string): void => {
      if (byVisitor) visitorError = problem;
      show('outbox-error', [problem || visitorError].filter(Boolean), String);
    };
    return (queue = queue.then(action).then(
      () => settle(''),
      (error: Error) => settle(error.message),
    ));
  }

  function deadLetter({ key, instance, status, superseded }: DeadLetter): HTMLElement {
    const button = Object.assign(element('button', '', 'Redrive'), { ariaLabel: `Redrive ${instance.id}` });
    button.addEventListener('click', () => {
      byId('dead-title').focus();
      void act(() => reporter.redrive([key]));
    });
    return element(
      'li',
      '',
      element('span', '', `${instance.id}: ${instance.status} (HTTP ${status}${superseded ? ', superseded' : ''})`),
      button,
    );
  }

  reporter.subscribe(({ pending, dead, state }) => {
    show('outbox', [`In this browser's outbox: ${pending} pending, ${dead} dead. It is ${state}.`], String);
    byId('outbox').dataset.state = state;
    show('pause', [state === 'paused' ? 'Resume sending' : 'Pause sending'], String);
    void act(refresh, false);
  });

  /** Counts the visitor's changes to the switches that the backend has not confirmed yet. */
  let switching = 0;

  async function refresh(): Promise<void> {
    const waiting = await firstOf(reporter.pending());
    const dead = await firstOf(reporter.deadLetters());
    const health = await reporter.health();
    const rows = waiting.map(({ instance, status, error, nextTryAt }, index) => {
      const isFirstOfRun = index === waiting.findIndex((other) => other.instance.id === instance.id);
      return [
        `${instance.id}: ${instance.status}`,
        error ?? (status ? `HTTP ${status}` : 'Not tried yet'),
        health.state === 'paused' ? 'On resume' : isFirstOfRun ? timeOf(nextTryAt) : 'After the one before',
      ];
    });
    show('pending', rows, (cells) => tableRow(...cells));
    show('dead', dead, deadLetter);
    noteCut('pending', 'first', MOST_LISTED, health.pending);
    noteCut('dead', 'first', MOST_LISTED, health.dead);
    const { held, alerts, ...switches } = await control({});
    for (const name of switching ? [] : SWITCHES)
      Object.assign(byId(name), { checked: switches[name], disabled: false });
    show('alerts', alerts.last.toReversed(), (text) => element('pre', '', text));
    show('held', held.last, ({ instance, reportedAt }) =>
      tableRow(String(instance.id), String(instance.status), timeOf(reportedAt)),
    );
    noteCut('alerts', 'last', alerts.last.length, alerts.total);
    noteCut('held', 'last', held.last.length, held.total);
  }

  for (const name of SWITCHES) {
    const box = byId(name);
    box.disabled = true;
    box.addEventListener('change', () => {
      switching++;
      void act(() => control({ [name]: box.checked }).finally(() => switching--));
    });
  }
  byId('pause').addEventListener('click', () =>
    act(async () => ((await reporter.health()).state === 'paused' ? reporter.resume() : reporter.pause())),
  );
  setUpReportForm(reporter, (outcome) => void act(() => outcome));

  // `subscribe` tells of no change at the backend, and of no new time for a report's next try. So the page polls too.
  const poll = (): unknown => act(refresh, false).then(() => setTimeout(poll, 500));
  poll();
}

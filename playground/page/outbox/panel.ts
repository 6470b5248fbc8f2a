import { createResilientClient, fixed } from 'resilient-client';
import { webhook } from 'resilient-client/alerts';
import { createReporter, type DeadLetter, type ReporterHealth } from 'resilient-client/reporter';
import type { BackendState } from '../../routes.ts';
import { byId, element, tableRow } from '../dom.ts';

const control = async (changes: Partial<BackendState>): Promise<BackendState> =>
  (await fetch(`${ORIGINS.backend}control`, { method: 'POST', body: JSON.stringify(changes) })).json();

const shown = new Map<string, string>();

/** Leaves a part alone while its data is the same, so that focus and screen readers are not disturbed. */
function show<T>(id: string, data: T[], render: (item: T) => Node | string): void {
  const json = JSON.stringify(data);
  if (shown.get(id) !== json) byId(id).replaceChildren(...data.map(render));
  shown.set(id, json);
}

const timeOf = (time: number | string): string => new Date(time).toLocaleTimeString();

/** The first few, since a visitor can make any number. */
async function firstOf<T>(all: AsyncIterable<T>): Promise<T[]> {
  const items = [];
  for await (const item of all) if (items.push(item) === 50) break;
  return items;
}

/** The states that a run goes through, one for each report. */
const STATES = ['started', 'paid', 'packed', 'shipped'];

const SWITCHES = ['on', 'strict'] as const;

const freshId = (): string => `order-${Math.floor(1000 + Math.random() * 9000)}`;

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

  let trouble = '';
  /** Each action waits for the one before, so that a slow refresh cannot undo a switch. */
  let queue: Promise<unknown> = Promise.resolve();
  function act(action: () => Promise<unknown>, byVisitor = true): Promise<unknown> {
    const settle = (problem: string): void => {
      if (byVisitor) trouble = problem;
      show('outbox-error', [problem || trouble].filter(Boolean), String);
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

  let state: ReporterHealth['state'] = 'ok';
  reporter.subscribe(({ pending, dead, ...health }) => {
    ({ state } = health);
    show('outbox', [`In this browser's outbox: ${pending} pending, ${dead} dead. It is ${state}.`], String);
    byId('outbox').dataset.state = state;
    show('pause', [state === 'paused' ? 'Resume sending' : 'Pause sending'], String);
    void act(refresh, false);
  });

  /** Counts the visitor's changes to the switches that the backend has not confirmed yet. */
  let switching = 0;

  async function refresh(): Promise<void> {
    const waiting = await firstOf(reporter.pending());
    const rows = waiting.map((one) => ({
      ...one,
      isFirst: one === waiting.find(({ instance }) => instance.id === one.instance.id),
    }));
    show('pending', rows, ({ instance, status, error, nextTryAt, isFirst }) =>
      tableRow(
        `${instance.id}: ${instance.status}`,
        error ?? (status ? `HTTP ${status}` : 'Not tried yet'),
        state === 'paused' ? 'On resume' : isFirst ? timeOf(nextTryAt) : 'After the one before',
      ),
    );
    show('dead', await firstOf(reporter.deadLetters()), deadLetter);
    const { held, alerts, ...switches } = await control({});
    for (const name of switching ? [] : SWITCHES)
      Object.assign(byId(name), { checked: switches[name], disabled: false });
    show('alerts', alerts.toReversed(), (text) => element('pre', '', text));
    show('held', held.slice(-20), ({ instance, reportedAt }) =>
      tableRow(String(instance.id), String(instance.status), timeOf(reportedAt)),
    );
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
  const reported = new Map<string, number>();
  byId('instance').value = freshId();
  byId<HTMLFormElement>('report').addEventListener('submit', (event) => {
    event.preventDefault();
    const invalid = (event.submitter as HTMLButtonElement | null)?.name === 'invalid';
    const id = byId('instance').value;
    const step = reported.get(id) ?? 0;
    const instance = { id, workflow: 'checkout', status: STATES[step], invalid };
    reported.set(id, (step + 1) % STATES.length);
    if (!reported.get(id)) byId('instance').value = freshId();
    void act(() => reporter.report(instance));
  });

  // The backend's side, and the time of each next try, are no part of the reporter's health.
  const poll = (): unknown => act(refresh, false).then(() => setTimeout(poll, 500));
  poll();
}

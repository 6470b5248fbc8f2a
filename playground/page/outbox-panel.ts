import { createResilientClient, fixed } from 'resilient-client';
import { webhook } from 'resilient-client/alerts';
import { createReporter, type DeadLetter } from 'resilient-client/reporter';
import type { BackendState } from '../routes.ts';
import { byId, element, tableRow } from './dom.ts';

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

  function deadLetter({ key, instance, status }: DeadLetter): HTMLElement {
    const button = Object.assign(element('button', '', 'Redrive'), { ariaLabel: `Redrive ${instance.id}` });
    button.addEventListener('click', () => {
      byId('dead-title').focus();
      void act(() => reporter.redrive([key]));
    });
    return element('li', '', element('span', '', `${instance.id} (HTTP ${status})`), button);
  }

  async function refresh(): Promise<void> {
    const { pending, dead, state } = await reporter.health();
    show('outbox', [`In this browser's outbox: ${pending} pending, ${dead} dead. It is ${state}.`], String);
    byId('outbox').dataset.state = state;
    show('pause', [state === 'paused' ? 'Resume sending' : 'Pause sending'], String);
    show('pending', await firstOf(reporter.pending()), ({ instance, status, error, nextTryAt }) =>
      tableRow(
        String(instance.id),
        error ?? (status ? `HTTP ${status}` : 'Not tried yet'),
        state === 'paused' ? 'On resume' : timeOf(nextTryAt),
      ),
    );
    show('dead', await firstOf(reporter.deadLetters()), deadLetter);
    const { held, alerts } = await control({});
    show('alerts', alerts.toReversed(), (text) => element('pre', '', text));
    show('held', held.toReversed(), ({ instance, reportedAt, key }) =>
      tableRow(String(instance.id), timeOf(reportedAt), `${key.slice(0, 6)}…`),
    );
  }

  for (const name of ['on', 'strict'] as const) {
    const box = byId(name);
    box.disabled = true;
    void act(async () => Object.assign(box, { checked: (await control({}))[name], disabled: false }));
    box.addEventListener('change', () => act(() => control({ [name]: box.checked })));
  }
  byId('pause').addEventListener('click', () =>
    act(async () => ((await reporter.health()).state === 'paused' ? reporter.resume() : reporter.pause())),
  );
  byId('instance').value = freshId();
  byId<HTMLFormElement>('report').addEventListener('submit', (event) => {
    event.preventDefault();
    const invalid = (event.submitter as HTMLButtonElement | null)?.name === 'invalid';
    const instance = { id: byId('instance').value, workflow: 'checkout', status: 'completed', invalid };
    byId('instance').value = freshId();
    void act(() => reporter.report(instance));
  });

  const poll = (): unknown => act(refresh, false).then(() => setTimeout(poll, 300));
  poll();
}

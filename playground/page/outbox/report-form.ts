import type { Reporter } from 'resilient-client/reporter';
import { byId } from '../dom.ts';

/** The states that a run goes through, one for each report. */
const STATES = ['started', 'paid', 'packed', 'shipped'];

/** The key under which `localStorage` counts a run's reports. Like the outbox, it outlasts a reload and tabs share it. */
const keyOf = (id: string): string => `reports of ${id}`;

function freshId(): string {
  const id = `order-${Math.floor(10_000 + Math.random() * 90_000)}`;
  return localStorage.getItem(keyOf(id)) === null ? id : freshId();
}

/** Reports the next state of a run at each submit. `watch` gets a promise that rejects if the report was not stored. */
export function setUpReportForm(reporter: Reporter, watch: (outcome: Promise<unknown>) => void): void {
  const field = byId('instance');

  function setId(id: string): void {
    field.value = id;
    sessionStorage.setItem('instance', id);
  }

  async function reportNextState(id: string, invalid: boolean): Promise<void> {
    const reported = Number(localStorage.getItem(keyOf(id)));
    const status = STATES[reported];
    setId(reported + 1 < STATES.length ? id : freshId());
    if (!status) throw new Error(`${id} has ${STATES.at(-1)}, which is its last state. Report another instance.`);
    // The count rises before the report is stored, so that a second submit right after this one takes the next state.
    localStorage.setItem(keyOf(id), String(reported + 1));
    try {
      await reporter.report({ id, workflow: 'checkout', status, invalid });
    } catch (error) {
      localStorage.setItem(keyOf(id), String(reported));
      throw error;
    }
  }

  field.value = sessionStorage.getItem('instance') ?? freshId();
  byId<HTMLFormElement>('report').addEventListener('submit', (event) => {
    event.preventDefault();
    const invalid = (event.submitter as HTMLButtonElement | null)?.name === 'invalid';
    const outcome = reportNextState(field.value, invalid);
    // The watcher may handle a rejection only later.
    outcome.catch(() => {});
    watch(outcome);
  });
}

import type { PolicySet } from 'resilient-client';
import { byId } from '../dom.ts';
import { countOf } from '../words.ts';
import { sendCalls } from './send-calls.ts';
import { drawTimeline, requestsIn, type Lane, type Verdict } from './timeline.ts';

/** A stopped call has neither succeeded nor failed, so it is counted apart. */
function score(verdicts: Verdict[]): string {
  const ended = verdicts.filter(({ ok }) => ok !== undefined);
  const stopped = verdicts.length - ended.length;
  return [
    ended.length > 0 && `${ended.filter(({ ok }) => ok).length} of ${ended.length} succeeded`,
    stopped > 0 && `${countOf(stopped, 'call')} stopped`,
  ]
    .filter(Boolean)
    .join(' and ');
}

function summarise(lanes: Lane[], planned: number): string {
  const requests = lanes.reduce((sum, lane) => sum + requestsIn(lane), 0);
  return (
    `resilient-client: ${score(lanes.map(({ client }) => client))}, in ${countOf(requests, 'request')}. ` +
    `Plain fetch: ${score(lanes.map(({ plain }) => plain))}.` +
    (lanes.length < planned ? ` Stopped before ${countOf(planned - lanes.length, 'more call')} began.` : '')
  );
}

/** Returns a function that takes each new policy, or `undefined` while the policy is invalid. */
export function setUpCalls(): (policy: PolicySet | undefined) => void {
  let current: PolicySet | undefined;
  /** The run that the timeline shows. */
  let shown: { policy: PolicySet; controller: AbortController } | undefined;

  function updateNotices(): void {
    if (current) byId('unsent').textContent = '';
    byId('outdated').hidden = !shown || JSON.stringify(shown.policy) === JSON.stringify(current);
  }

  async function send(policy: PolicySet): Promise<void> {
    shown?.controller.abort();
    const own = (shown = { policy, controller: new AbortController() });
    updateNotices();
    byId('summary').textContent = 'Sending…';
    const count = byId('count').valueAsNumber;
    const { breaker, lanes, now, ended } = sendCalls(policy, byId('fault').value, count, own.controller.signal);
    const draw = (): unknown => shown === own && drawTimeline([breaker, ...lanes], now());
    const redrawing = setInterval(draw, 50);
    await ended;
    clearInterval(redrawing);
    draw();
    if (shown === own) byId('summary').textContent = summarise(lanes, count);
  }

  byId('stop').addEventListener('click', () => shown?.controller.abort());
  byId('calls').addEventListener('submit', (event) => {
    event.preventDefault();
    if (current) return void send(current);
    byId('unsent').textContent = 'Mend the policy first.';
    byId('policy').focus();
  });
  return (policy) => {
    current = policy;
    updateNotices();
  };
}

import { CircuitOpenError, createResilientClient, TimeoutError, type PolicySet } from 'resilient-client';
import { byId, roughly } from '../dom.ts';
import { BASE_URL } from '../policy/panel.ts';
import { drawTimeline, type Lane, type Span, type Verdict } from './timeline.ts';

const GAP = 600;
/** Plain fetch would hang for minutes. */
const PLAIN_PATIENCE = 3000;

function describe(error: unknown): string {
  if (error instanceof CircuitOpenError) return 'breaker open';
  if (error instanceof TimeoutError) return 'timed out';
  const { name } = error as Error;
  return { TimeoutError: 'hung', TypeError: 'reset' }[name] ?? name;
}

const STOPPED: Verdict = { text: 'stopped' };

const verdictOf = (call: Promise<Response>): Promise<Verdict> =>
  call.then(
    ({ ok, status }) => ({ ok, text: `${ok ? '✓' : '✗'} ${status}` }),
    (error: Error) => (error.name === 'AbortError' ? STOPPED : { ok: false, text: `✗ ${describe(error)}` }),
  );

async function runCalls(
  policy: PolicySet,
  fault: string,
  count: number,
  signal: AbortSignal,
  isLatest: () => boolean,
): Promise<void> {
  const began = performance.now();
  const now = (): number => performance.now() - began;
  const breaker: Lane = {
    name: 'Breaker',
    spans: [{ kind: 'closed', title: 'closed', from: 0 }],
    client: { text: 'closed' },
    plain: { text: '' },
  };
  const lanes: Lane[] = [];
  const laneOf = (url: unknown): Lane => lanes[Number(new URL(String(url)).searchParams.get('call'))]!;
  /** Ends the stretch in which a call was held, if it was. */
  function endHold({ spans }: Lane): void {
    for (const span of spans) if (span.kind === 'held') span.to ??= now();
  }
  let requests = 0;

  /** Sends what is meant for the base to the fault server, and what is meant for any other to a spare that works. */
  async function watchedFetch(given: string | URL | Request, init?: RequestInit): Promise<Response> {
    const url = new URL(String(given));
    const lane = laneOf(url);
    const isSpare = !url.href.startsWith(BASE_URL);
    const isSecond = lane.spans.some(({ isRequest, to }) => isRequest && to === undefined);
    const name = isSpare ? 'attempt at the spare' : isSecond ? 'hedged request' : 'attempt';
    const shape = `${isSecond ? 'second' : ''} ${isSpare ? 'spare' : ''}`;
    const span: Span = { kind: `running ${shape}`, title: name, from: now(), isRequest: true };
    endHold(lane);
    lane.spans.push(span);
    requests++;
    const sent = fetch(new URL(url.pathname + url.search, isSpare ? ORIGINS.spare : ORIGINS.client), init);
    const { ok, text } = await verdictOf(sent);
    const kind = ok === undefined ? 'running' : ok ? 'good' : 'bad';
    Object.assign(span, { kind: `${kind} ${shape}`, title: `${name} ${text}`, to: now() });
    return sent;
  }

  const client = createResilientClient({
    ...policy,
    baseUrl: BASE_URL,
    fetch: watchedFetch,
    logger: false,
    listeners: {
      onRetry({ url, delay }) {
        endHold(laneOf(url));
        laneOf(url).spans.push({ kind: 'wait', title: `wait ${roughly(delay)}`, from: now(), to: now() + delay });
      },
      onWait: ({ url, reason }) => laneOf(url).spans.push({ kind: 'held', title: `held: ${reason}`, from: now() }),
      onEnd: ({ url }) => endHold(laneOf(url)),
      onBreaker({ state }) {
        breaker.spans.at(-1)!.to = now();
        breaker.spans.push({ kind: state, title: state, from: now() });
        breaker.client.text = state;
      },
    },
  });

  const run = crypto.randomUUID();
  async function makeCall(index: number): Promise<void> {
    const lane = (lanes[index] = {
      name: `Call ${index + 1}`,
      spans: [],
      client: { text: '…' },
      plain: { text: '…' },
    } as Lane);
    const path = `${fault}?run=${run}&call=${index}`;
    const plain = fetch(ORIGINS.plain + path, {
      signal: AbortSignal.any([signal, AbortSignal.timeout(PLAIN_PATIENCE)]),
    });
    await Promise.all([
      verdictOf(plain).then((verdict) => (lane.plain = verdict)),
      verdictOf(client.fetch(path, { signal })).then(({ ok, text }) => {
        const attempts = lane.spans.filter(({ isRequest }) => isRequest).length;
        if (text.endsWith('breaker open'))
          lane.spans.push({ kind: 'refused', title: 'refused', from: now(), to: now() });
        lane.client = { ok, text: attempts > 1 ? `${text}, ${attempts} requests` : text };
      }),
    ]);
  }

  const draw = (): unknown => isLatest() && drawTimeline([breaker, ...lanes], now());
  const redrawing = setInterval(draw, 50);
  const calls = [];
  while (calls.length < count && !signal.aborted) {
    calls.push(makeCall(calls.length));
    if (calls.length < count) await new Promise((wake) => setTimeout(wake, GAP));
  }
  await Promise.all(calls);
  clearInterval(redrawing);
  draw();
  const score = (side: 'client' | 'plain'): string =>
    `${lanes.filter((lane) => lane[side].ok).length} of ${lanes.filter((lane) => lane[side].ok !== undefined).length}`;
  const stopped = lanes.filter((lane) => lane.client.ok === undefined).length;
  if (isLatest())
    byId('summary').textContent =
      `resilient-client: ${score('client')} succeeded, in ${requests} requests. Plain fetch: ${score('plain')}.` +
      (stopped ? ` Stopped and not counted: ${stopped}.` : '');
}

export function noteOtherPolicy(): void {
  byId('outdated').hidden = !byId('timeline').querySelector('.lane');
}

export function setUpCalls(currentPolicy: () => PolicySet | undefined): void {
  let latest: AbortController | undefined;
  byId('stop').addEventListener('click', () => latest?.abort());
  byId('calls').addEventListener('submit', (event) => {
    event.preventDefault();
    const policy = currentPolicy();
    byId('summary').textContent = policy ? 'Sending…' : 'Mend the policy first.';
    if (!policy) return byId('policy').focus();
    latest?.abort();
    byId('outdated').hidden = true;
    const own = (latest = new AbortController());
    void runCalls(policy, byId('fault').value, byId('count').valueAsNumber, own.signal, () => latest === own);
  });
}

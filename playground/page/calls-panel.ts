import { CircuitOpenError, createResilientClient, TimeoutError, type PolicySet } from 'resilient-client';
import { byId, roughly } from './dom.ts';
import { drawTimeline, type Lane, type Span, type Verdict } from './timeline.ts';

const GAP = 600;
/** Plain fetch would hang for minutes. */
const PLAIN_PATIENCE = 3000;

function describe(error: unknown): string {
  if (error instanceof CircuitOpenError) return 'breaker open';
  if (error instanceof TimeoutError) return 'timed out';
  const { name } = error as Error;
  return { AbortError: 'stopped', TimeoutError: 'hung', TypeError: 'reset' }[name] ?? name;
}

const verdictOf = (call: Promise<Response>): Promise<Verdict> =>
  call.then(
    ({ ok, status }) => ({ ok, text: `${ok ? '✓' : '✗'} ${status}` }),
    (error: unknown) => ({ ok: false, text: `✗ ${describe(error)}` }),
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
  let requests = 0;

  async function watchedFetch(url: string | URL | Request, init?: RequestInit): Promise<Response> {
    const span: Span = { kind: 'running', title: 'attempt', from: now() };
    laneOf(url).spans.push(span);
    requests++;
    const sent = fetch(url, init);
    const { ok, text } = await verdictOf(sent);
    Object.assign(span, { kind: ok ? 'good' : 'bad', title: `attempt ${text}`, to: now() });
    return sent;
  }

  const client = createResilientClient({
    ...policy,
    fetch: watchedFetch,
    logger: false,
    listeners: {
      onRetry: ({ url, delay }) =>
        laneOf(url).spans.push({ kind: 'wait', title: `wait ${roughly(delay)}`, from: now(), to: now() + delay }),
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
      verdictOf(client.fetch(ORIGINS.client + path, { signal })).then(({ ok, text }) => {
        const attempts = lane.spans.filter(({ kind }) => kind !== 'wait').length;
        if (text.endsWith('breaker open'))
          lane.spans.push({ kind: 'refused', title: 'refused', from: now(), to: now() });
        lane.client = { ok, text: attempts > 1 ? `${text}, ${attempts} tries` : text };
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
    `${lanes.filter((lane) => lane[side].ok).length} of ${lanes.length}`;
  if (isLatest())
    byId('summary').textContent =
      `resilient-client: ${score('client')} succeeded, in ${requests} requests. Plain fetch: ${score('plain')}.`;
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
    const own = (latest = new AbortController());
    void runCalls(policy, byId('fault').value, byId('count').valueAsNumber, own.signal, () => latest === own);
  });
}

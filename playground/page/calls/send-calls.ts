import { CircuitOpenError, createResilientClient, TimeoutError, type PolicySet } from 'resilient-client';
import { BASE_URL } from '../base-url.ts';
import { countOf, roughly } from '../words.ts';
import { requestsIn, type Lane, type Span, type Verdict } from './timeline.ts';

const GAP_BETWEEN_CALLS = 600;
/** The page gives up on plain fetch after this long, because it would hang for minutes. */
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

/** Calls that are being sent. The lanes change as the calls go on. */
export interface Run {
  breaker: Lane;
  /** One lane for each call that has begun. */
  lanes: Lane[];
  /** Milliseconds since the first call began. */
  now(): number;
  /** Resolves once every call has ended or was stopped. */
  ended: Promise<unknown>;
}

/** Sends each call into the fault twice: through a client with the policy, and through plain fetch. */
export function sendCalls(policy: PolicySet, fault: string, count: number, signal: AbortSignal): Run {
  const began = performance.now();
  const now = (): number => performance.now() - began;
  const firstState = policy.breaker === false ? 'off' : 'closed';
  const breaker: Lane = {
    name: 'Breaker',
    spans: [{ kind: firstState, title: firstState, from: 0 }],
    client: { text: firstState },
    plain: { text: '' },
  };
  const lanes: Lane[] = [];
  const run = crypto.randomUUID();
  const pathOf = (lane: Lane): string => `${fault}?run=${run}&call=${lanes.indexOf(lane)}`;
  // A base in `failover` may have a query of its own, which comes before the query of the call.
  const laneOf = (url: string): Lane => lanes[Number(new URL(url).searchParams.getAll('call').at(-1))]!;
  /** Ends the span in which the call waited or was held, if there is one. */
  function endPause({ spans }: Lane): void {
    for (const span of spans) if (!span.isRequest) span.to ??= now();
  }

  /** Sends a request for `baseUrl` to the fault server, and a request for any other base to the spare server. */
  async function watchedFetch(given: string | URL | Request, init?: RequestInit): Promise<Response> {
    const lane = laneOf(String(given));
    const isSpare = String(given) !== BASE_URL + pathOf(lane);
    // Failover checks a failing base with a request beside the call. Only such a probe bypasses the cache.
    const isProbe = init?.cache === 'no-store';
    const isHedged = lane.spans.some((span) => span.isRequest && !span.isProbe && span.to === undefined);
    const name = `${isProbe ? 'probe' : isHedged ? 'hedged request' : 'attempt'}${isSpare ? ' at the spare' : ''}`;
    const shape = `${isProbe || isHedged ? 'second' : ''} ${isSpare ? 'spare' : ''}`;
    const span: Span = { kind: `running ${shape}`, title: name, from: now(), isRequest: true, isProbe };
    endPause(lane);
    lane.spans.push(span);
    const sent = fetch((isSpare ? ORIGINS.spare : ORIGINS.client) + pathOf(lane), init);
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
        endPause(laneOf(url));
        laneOf(url).spans.push({ kind: 'wait', title: `wait ${roughly(delay)}`, from: now() });
      },
      onWait({ url, reason }) {
        endPause(laneOf(url));
        laneOf(url).spans.push({ kind: 'held', title: `held: ${reason}`, from: now() });
      },
      onEnd: ({ url }) => endPause(laneOf(url)),
      onBreaker({ state }) {
        breaker.spans.at(-1)!.to = now();
        breaker.spans.push({ kind: state, title: state, from: now() });
        breaker.client.text = state;
      },
    },
  });

  async function makeCall(): Promise<void> {
    const lane: Lane = { name: `Call ${lanes.length + 1}`, spans: [], client: { text: '…' }, plain: { text: '…' } };
    lanes.push(lane);
    const path = pathOf(lane);
    const plain = fetch(ORIGINS.plain + path, {
      signal: AbortSignal.any([signal, AbortSignal.timeout(PLAIN_PATIENCE)]),
    });
    await Promise.all([
      verdictOf(plain).then((verdict) => (lane.plain = verdict)),
      verdictOf(client.fetch(path, { signal })).then(({ ok, text }) => {
        const requests = requestsIn(lane);
        if (text.endsWith('breaker open'))
          lane.spans.push({ kind: 'refused', title: 'refused', from: now(), to: now() });
        lane.client = { ok, text: requests > 1 ? `${text}, ${countOf(requests, 'request')}` : text };
      }),
    ]);
  }

  async function makeCalls(): Promise<unknown> {
    const calls = [];
    while (calls.length < count && !signal.aborted) {
      calls.push(makeCall());
      if (calls.length < count) await new Promise((wake) => setTimeout(wake, GAP_BETWEEN_CALLS));
    }
    return Promise.all(calls);
  }
  return { breaker, lanes, now, ended: makeCalls() };
}

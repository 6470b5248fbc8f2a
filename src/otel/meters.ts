import type {
  Attributes,
  BatchObservableResult,
  Counter,
  Histogram,
  MeterProvider,
  ObservableGauge,
} from '@opentelemetry/api';
import { BoundedMap } from '../engine/collections/bounded-map.ts';
import type { AttemptSummary, QueueLevels, TracedCall } from '../policy/telemetry.ts';
import { errorType, LABEL, queueLabel, serverAttributes } from './attributes.ts';

const BREAKER_STATES = ['closed', 'open', 'half-open'];
/** Worst first. Queues that share a label report the worst of their states. */
const QUEUE_STATES = ['stalled', 'paused', 'retrying', 'ok'];
const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10, 30, 60];
const SECONDS_TO_DAYS = [0.01, 0.05, 0.1, 0.5, 1, 5, 15, 60, 300, 900, 3600, 14_400, 86_400];

interface Instruments {
  provider: MeterProvider;
  calls: Counter;
  attempts: Counter;
  duration: Histogram;
  tries: Counter;
  lateness: Histogram;
}

type Gauges = Record<'breaker' | 'base' | 'state' | keyof NonNullable<QueueLevels['counts']>, ObservableGauge>;

export class Meters {
  #provider: () => MeterProvider;
  #scope: string;
  #made?: Instruments;
  #breakers = new BoundedMap<string, TracedCall['guards'][number]>(1000);
  #bases = new BoundedMap<string, string>(1000);
  #queues = new Map<() => Promise<QueueLevels>, string>();

  constructor(provider: () => MeterProvider, scope: string) {
    this.#provider = provider;
    this.#scope = scope;
  }

  /** The metrics API has no proxy for a provider registered later, so a new provider gets new instruments. */
  #instruments(): Instruments {
    const provider = this.#provider();
    if (this.#made?.provider === provider) return this.#made;
    const meter = provider.getMeter(this.#scope);
    const gauge = (name: string, unit: string, description: string): ObservableGauge =>
      meter.createObservableGauge(`resilient_client.${name}`, { unit, description });
    const gauges = {
      breaker: gauge('breaker.state', '1', 'Is 1 for the state of the breaker that the latest call used'),
      base: gauge('failover.state', '1', 'Is 1 for the state that a base of failover is in'),
      pending: gauge('outbox.pending', '{report}', 'Reports that are not delivered yet'),
      oldestAge: gauge('outbox.oldest_age', 's', 'The age of the oldest pending report'),
      dead: gauge('outbox.dead_letters', '{report}', 'Reports that were given up'),
      unresolved: gauge('outbox.unresolved', '{report}', 'Dead letters that no later report has superseded'),
      state: gauge('outbox.state', '1', 'Is 1 for the state that the queue is in'),
    };
    meter.addBatchObservableCallback((result) => this.#observe(result, gauges), Object.values(gauges));
    this.#made = {
      provider,
      calls: meter.createCounter('resilient_client.calls', { unit: '{call}', description: 'Calls that have ended' }),
      attempts: meter.createCounter('resilient_client.attempts', {
        unit: '{attempt}',
        description: 'Attempts that have ended',
      }),
      duration: meter.createHistogram('resilient_client.call.duration', {
        unit: 's',
        description: 'The time of a call, waits included',
        advice: { explicitBucketBoundaries: SECONDS },
      }),
      tries: meter.createCounter('resilient_client.outbox.tries', { unit: '{try}', description: 'Tries of reports' }),
      lateness: meter.createHistogram('resilient_client.outbox.delivery.duration', {
        unit: 's',
        description: "The time from report to delivery, without the report's own delay",
        advice: { explicitBucketBoundaries: SECONDS_TO_DAYS },
      }),
    };
    return this.#made;
  }

  async #observe(result: BatchObservableResult, gauges: Gauges): Promise<void> {
    const observeState = (gauge: ObservableGauge, name: string, states: string[], now: unknown, of: Attributes): void =>
      states.forEach((state) =>
        result.observe(gauge, Number(state === now), { ...of, [`resilient_client.${name}.state`]: state }),
      );
    for (const [label, { breakerState }] of this.#breakers) {
      observeState(gauges.breaker, 'breaker', BREAKER_STATES, breakerState, { [LABEL]: label });
    }
    for (const [origin, state] of this.#bases) {
      observeState(gauges.base, 'failover', ['ok', 'failing'], state, serverAttributes(new URL(origin)));
    }
    const byQueue = new Map<string, QueueLevels>();
    // Reporters with the same name share a queue, so key by name to count it once.
    await Promise.all([...this.#queues].map(async ([read, queue]) => byQueue.set(queue, await read())));
    for (const label of new Set([...byQueue.keys()].map(queueLabel))) {
      const all = [...byQueue].filter(([queue]) => queueLabel(queue) === label).map(([, levels]) => levels);
      const attributes = { 'messaging.destination.name': label };
      const worst = QUEUE_STATES.find((state) => all.some((levels) => levels.state === state));
      observeState(gauges.state, 'outbox', QUEUE_STATES, worst, attributes);
      const known = all.flatMap(({ counts }) => counts ?? []);
      if (!known.length) continue;
      for (const name of ['pending', 'dead', 'unresolved'] as const)
        result.observe(
          gauges[name],
          known.reduce((sum, counts) => sum + counts[name], 0),
          attributes,
        );
      result.observe(gauges.oldestAge, Math.max(...known.map(({ oldestAge }) => oldestAge)) / 1000, attributes);
    }
  }

  async countCall<T>(call: TracedCall, run: () => Promise<T>): Promise<T> {
    const began = performance.now();
    try {
      return await run();
    } finally {
      const { calls, duration } = this.#instruments();
      const { label } = call.policy;
      const reason = call.notes.failure && { 'resilient_client.reason': call.notes.failure.reason };
      const attributes = { [LABEL]: label, 'resilient_client.result': call.notes.result ?? 'aborted', ...reason };
      calls.add(1, attributes);
      duration.record((performance.now() - began) / 1000, attributes);
      const breaker = call.guards.find((guard) => guard.breakerState);
      if (breaker) this.#breakers.put(label, breaker);
    }
  }

  countAttempt({ policy }: TracedCall, summary: AttemptSummary): void {
    const failed = (summary.kind === 'unwanted' || summary.kind === 'threw') && { 'error.type': errorType(summary) };
    this.#instruments().attempts.add(1, { [LABEL]: policy.label, ...failed });
  }

  countTry(queue: string, result: string, ms: number): void {
    const { tries, lateness } = this.#instruments();
    const attributes = { 'messaging.destination.name': queueLabel(queue) };
    tries.add(1, { ...attributes, 'resilient_client.result': result });
    if (result === 'delivered') lateness.record(ms / 1000, attributes);
  }

  noteBase(origin: string, state: string): void {
    this.#bases.put(origin, state);
  }

  watchQueue(queue: string, read: () => Promise<QueueLevels>): () => void {
    this.#instruments();
    this.#queues.set(read, queue);
    return () => void this.#queues.delete(read);
  }
}

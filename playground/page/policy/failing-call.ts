import { createResilientClient, type FailureReason, type Policy, type PolicySet } from 'resilient-client';
import { seeded } from '../../../tools/simulation/seeded.ts';
import { VirtualClock } from '../../../tools/simulation/virtual-clock.ts';
import { BASE_URL } from '../base-url.ts';
import { nextTask } from '../next-task.ts';
import { countOf, roughly } from '../words.ts';

/** A policy may wait for ages, so the simulation cuts a call at this age. */
const LONGEST_CALL = 365 * 864e5;

/** What one call did against a backend that always fails. */
export interface FailingCall {
  /** The time between each request and the next. */
  waits: number[];
  elapsed: number;
  /** Whether the simulation ended the call before the policy did. */
  isCut: boolean;
  /** What ended the call, as a sentence. */
  ending: string;
}

function describeLimit(reason: FailureReason, retries: number, { maxAttempts, backoff, deadline }: Policy): string {
  switch (reason) {
    case 'attempts':
      // The client gives this reason for `maxAttempts` and for the end of a schedule alike.
      return retries + 1 === maxAttempts && retries !== backoff.maxRetries
        ? `The call reaches maxAttempts, which is ${maxAttempts}.`
        : 'The backoff has no more waits.';
    case 'deadline':
      return `The deadline of ${roughly(deadline || 0)} leaves no time for another attempt.`;
    case 'circuit-open':
      return 'The breaker is open.';
    case 'budget':
      return 'The retry budget is used up.';
    case 'not-retryable':
      return 'The policy does not retry a GET after a 503.';
    default:
      return `The client gives up, with the reason "${reason}".`;
  }
}

/** Makes one GET with a new client, in virtual time. Every base answers every request at once, with a 503. */
export async function makeFailingCall(policy: PolicySet, seed: number, mostRequests: number): Promise<FailingCall> {
  const clock = new VirtualClock(0, nextTask);
  const cut = new AbortController();
  const sentAt: number[] = [];
  let retries = 0;
  let end: Omit<FailingCall, 'waits'> | undefined;

  function cutAfter(bound: string): void {
    end ??= {
      elapsed: clock.now(),
      isCut: true,
      ending: `The simulation stops after ${bound}. The call would go on.`,
    };
    cut.abort();
  }

  const client = createResilientClient({
    ...policy,
    endpoints: {},
    // The simulated network is up, even if the browser is offline.
    waitOnline: false,
    baseUrl: BASE_URL,
    clock,
    random: seeded(seed),
    logger: false,
    async fetch() {
      if (sentAt.length < mostRequests) sentAt.push(clock.now());
      else cutAfter(countOf(mostRequests, 'request'));
      return new Response(null, { status: 503 });
    },
    listeners: {
      onRetry: () => retries++,
      onEnd({ elapsed, failure }) {
        // The client reports no failure for a status that the policy does not list.
        const reason = failure?.reason ?? 'not-retryable';
        end ??= { elapsed, isCut: false, ending: describeLimit(reason, retries, client.explain('GET', '').policy) };
      },
    },
  });
  const ended = client.fetch('', { signal: cut.signal }).catch((error: unknown) => {
    if (!end) throw error;
  });
  await Promise.all([ended, clock.run(LONGEST_CALL).then(() => cutAfter(roughly(LONGEST_CALL)))]);
  return { ...end!, waits: sentAt.slice(1).map((at, index) => at - sentAt[index]!) };
}

import { createResilientClient, type Policy, type PolicyOptions } from 'resilient-client';
import type { Scenario } from '../../../tools/simulation/outages.ts';
import { policyOf } from '../../../tools/simulation/simulate.ts';
import { number, roughly } from '../words.ts';

const resolve = (options: PolicyOptions): Policy => createResilientClient(options).explain('GET', '/').policy;

const timeLimit = (ms: number | false): string => (ms ? roughly(ms) : 'none');

function describeCalls({ rate, seconds, burst, batch, isRegular, brokenShare, method = 'GET' }: Scenario): string {
  const pace = `${isRegular ? 'at even intervals' : 'at random times'}${burst ? `, in bursts of ${burst}` : ''}`;
  return (
    (batch ? `${number(batch)} ${method}s at once.` : `${rate} ${method}s a second for ${seconds}s, ${pace}.`) +
    (brokenShare ? ` ${Math.round(100 * brokenShare)}% go to the broken route.` : '')
  );
}

/** The name and the value of each condition, read from the data that the simulation runs on. */
export function conditionsOf(scenario: Scenario): [name: string, value: string][] {
  const options = policyOf(scenario);
  const [policy, defaults] = [resolve(options), resolve({})];
  function limit(read: (policy: Policy) => string): string {
    return `${read(policy)} (${read(policy) === read(defaults) ? 'the default' : `the default is ${read(defaults)}`})`;
  }
  const { maxAttempts: _attempts, timeout: _timeout, deadline: _deadline, baseUrl: _baseUrl, ...others } = options;
  const otherNames = Object.entries(others).flatMap(([name, value]) => (value ? [name] : []));
  return [
    ['Backend', scenario.backend.description ?? ''],
    ['Calls', describeCalls(scenario)],
    ['Attempts', limit(({ maxAttempts }) => number(maxAttempts))],
    // Of the client's limits, plain fetch gets only a timeout that the scenario sets.
    ['Timeout', limit(({ timeout }) => timeLimit(timeout)) + (scenario.timeout ? ', for plain fetch too' : '')],
    ['Deadline', limit(({ deadline }) => timeLimit(deadline))],
    ['The rest', `the default policy${otherNames.length ? `, with ${otherNames.join(' and ')}` : ''}`],
  ];
}

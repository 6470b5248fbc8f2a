import { readFile, stat } from 'node:fs/promises';
import { formatDuration } from '../backoff/duration.ts';
import type { Backoff } from '../backoff/types.ts';
import { ConfigError } from '../config/config-error.ts';
import { shape } from '../config/readers.ts';
import { redactUrl } from '../engine/observers/redact.ts';
import { MOST_EXTRA } from '../engine/stages/spread.ts';
import { explain } from '../http/routing/explain.ts';
import { FETCH_FIELDS } from '../http/routing/fields.ts';
import { createFullRouter } from '../http/routing/checked-policies.ts';
import { parseUrl } from '../http/request/url.ts';
import { withPolicyFile } from '../policy-file/parse-policies.ts';
import { method as readMethod } from '../policy/method.ts';
import type { Policy } from '../policy/policy.ts';
import { bareNumberWarnings } from './bare-numbers.ts';
import { hiddenRules } from './hidden-rules.ts';
import { javaNameWarnings, unrepeatableWarnings } from './idle-options.ts';
import { print, printTable, shown, shownAsJson, UsageError, type Arguments } from './terminal.ts';

type Options = { json?: boolean; 'base-url'?: string };

const TOO_LARGE_TO_READ = 50_000_000;
/** Only this many waits are computed. Later ones are assumed to equal the last. */
const WAITS_COUNTED = 100_000;

/** The sum of the longest waits that any of the backoffs can give. */
function longestWaits(backoffs: Backoff[], count: number, status?: number): number {
  const runs = backoffs.map((backoff) => backoff.start(0, () => 1));
  let total = 0;
  let wait = 0;
  const longest = runs.map(() => 0);
  for (let retry = 0; retry < Math.min(count, WAITS_COUNTED); retry++) {
    const [usual = 0, ...others] = runs.map((run) => run.next(status) ?? 0);
    // A `backoffOn` rule advances only when it matches, so it may give any of its waits so far. Take the longest.
    others.forEach((other, index) => (longest[index] = Math.max(longest[index]!, other)));
    wait = Math.max(usual, ...longest);
    total += wait;
  }
  return count > WAITS_COUNTED && wait ? total + (count - WAITS_COUNTED) * wait : total;
}

function worstCase(policy: Policy, method: string): { attempts: number; time: number; timeWithRetryAfter: number } {
  const { maxAttempts, retryOn, idempotencyKey, timeout, deadline, backoff, backoffOn, retryAfter } = policy;
  const attempts = retryOn.methods.includes(method) || idempotencyKey ? maxAttempts : 1;
  const backoffs = [backoff, ...(backoffOn || []).map(({ use }) => use)];
  const total = (count: number, shortestWait = 0, status?: number): number => {
    const waits = Math.max(longestWaits(backoffs, count - 1, status), shortestWait && (count - 1) * shortestWait);
    return Math.min(count * (timeout || Infinity) + waits, deadline || Infinity);
  };
  // After a 429 any method is retried, and jitter may lengthen the Retry-After wait.
  return {
    attempts,
    time: total(attempts),
    timeWithRetryAfter: total(maxAttempts, retryAfter ? retryAfter.max * (1 + MOST_EXTRA) : 0, 429),
  };
}

const showTime = (ms: number): string => (ms < Infinity ? formatDuration(ms) : 'no limit');

async function load(file: string, baseUrl?: string) {
  const base = shape(FETCH_FIELDS)({ baseUrl }, '');
  const facts = await stat(file).catch(() => undefined);
  if (!facts || facts.isDirectory()) throw new Error(`there is no file ${file}`);
  if (facts.size > TOO_LARGE_TO_READ) throw new Error(`${file}: it has ${facts.size} bytes, expected at most 1 MB`);
  try {
    return withPolicyFile(await readFile(file), (policies) => {
      const checked = shape(FETCH_FIELDS)(policies, '');
      return {
        // No client is made, since `failover` would need the base URL, which a file does not hold.
        transport: {
          router: createFullRouter(checked, base.baseUrl),
          resolve: (url: string) => parseUrl(url, base.baseUrl),
        },
        keys: Object.keys(policies.endpoints ?? {}),
        warnings: [...bareNumberWarnings(policies), ...javaNameWarnings(policies), ...unrepeatableWarnings(checked)],
        base: base.baseUrl,
      };
    });
  } catch (error) {
    // An invalid file is a failure (exit code 1). A ConfigError would count as wrong usage (exit code 2).
    throw error instanceof ConfigError ? new Error(`${file}: ${error.message}`) : error;
  }
}

/** Validates a policy file, and says what it means for one request. */
export async function check({ positionals: words, values: options }: Arguments<Options>): Promise<void> {
  const [file, given, url] = words;
  if (!file || (words.length !== 1 && words.length !== 3)) throw new UsageError('check takes FILE, or FILE METHOD URL');
  const { transport, keys, warnings, base } = await load(file, options['base-url']);
  const hidden = hiddenRules(keys, base);
  const method = given && readMethod(given, 'METHOD');
  const found = method ? explain(transport, method, url!) : undefined;
  const request = found && {
    method,
    url: redactUrl(found.url),
    rule: found.rule ?? null,
    ...worstCase(found.policy, method!),
  };
  if (options.json) return print(shownAsJson({ rules: keys.length, hidden, warnings, request }));

  for (const warning of warnings) console.error(shown(`warning: ${warning}`));
  for (const { rule, by } of hidden)
    console.error(shown(`warning: the rule "${rule}" never matches, because "${by}" comes first`));
  await print(shown(`${file} is valid, with ${keys.length} ${keys.length === 1 ? 'rule' : 'rules'}.`));
  if (!request) return;
  const { maxAttempts } = found.policy;
  const count = (attempts: number): string => (attempts < Infinity ? String(attempts) : 'unlimited');
  const ifRefused =
    request.attempts < maxAttempts ? `, or ${count(maxAttempts)} with an idempotency key or after a 429` : '';
  const ifAsked =
    request.timeWithRetryAfter > request.time ? `, or ${showTime(request.timeWithRetryAfter)} with Retry-After` : '';
  await printTable([
    ['rule', request.rule ?? 'none'],
    ['attempts', count(request.attempts) + ifRefused],
    ['worst case', showTime(request.time) + ifAsked],
  ]);
}

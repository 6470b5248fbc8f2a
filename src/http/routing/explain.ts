import { refuse } from '../../config/config-error.ts';
import { text } from '../../config/readers.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import type { Policy } from '../../policy/policy.ts';
import type { FullTransport } from '../full-transport.ts';

/** What `client.explain` says of a request. */
export interface Explanation {
  /** The key of the endpoint rule that matches, if one does. */
  rule: string | undefined;
  /** The URL that would be requested. */
  url: string;
  /** The policy that results, with its defaults filled in. */
  policy: Readonly<Policy>;
}

/** Throws unless input that could not be resolved to a URL is at least a path. */
export function checkIsPath(given: string): void {
  if (!given.startsWith('/')) refuse('url', redactUrl(given), 'a URL, or a baseUrl to resolve it against');
}

export type Routing = Pick<FullTransport, 'resolve' | 'router'>;

export function explain(transport: Routing, method: string, input: string | URL): Explanation {
  const given = String(input);
  const url = transport.resolve(given);
  if (!url) checkIsPath(given);
  // Without a base, a path can still be matched against the rules.
  const { rule, policy } = transport.router(text(method, 'method').toUpperCase(), url ?? new URL(given, 'relative://'));
  return { rule, url: url?.href ?? given, policy: policy() };
}

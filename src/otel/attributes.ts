import type { Attributes } from '@opentelemetry/api';
import { causes } from '../engine/errors/match-error.ts';
import { redactUrl } from '../engine/observers/redact.ts';
import { parseUrl } from '../http/request/url.ts';
import type { AttemptSummary, TracedCall } from '../policy/telemetry.ts';

export const LABEL = 'resilient_client.label';

const KNOWN_METHODS = ['CONNECT', 'DELETE', 'GET', 'HEAD', 'OPTIONS', 'PATCH', 'POST', 'PUT', 'QUERY', 'TRACE'];

/** A reporter without a `name` is named after its URL, which is unsuitable as a metric label. */
export const queueLabel = (queue: string): string => (/^https?:/.test(queue) ? 'default' : queue);

export const methodOf = ({ task: { method } }: TracedCall): string | undefined =>
  method && (KNOWN_METHODS.includes(method) ? method : '_OTHER');

export const serverAttributes = ({ hostname, port, protocol }: URL): Attributes => ({
  'server.address': hostname,
  'server.port': Number(port) || (protocol === 'https:' ? 443 : 80),
});

export function requestAttributes(call: TracedCall): Attributes {
  const url = parseUrl(call.task.url ?? '');
  const method = methodOf(call);
  if (!method) return {};
  return {
    'http.request.method': method,
    ...(method === '_OTHER' && { 'http.request.method_original': call.task.method }),
    ...(url?.hostname && {
      'url.full': redactUrl(url.href),
      ...serverAttributes(url),
    }),
  };
}

/** The status, system error code or error name. Never the error's message, which may quote a secret. */
export function errorType({ status, error }: Omit<AttemptSummary, 'kind'>): string {
  if (status) return String(status);
  const system = causes(error).find(({ code }) => /^[A-Z][A-Z\d_]{1,63}$/.test(code as string));
  if (system) return system.code as string;
  return error instanceof Error && /^\w{1,64}$/.test(error.name) ? error.name : '_OTHER';
}

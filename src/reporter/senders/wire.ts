import { redactUrl } from '../../engine/observers/redact.ts';
import type { Settings } from '../api/settings.ts';
import type { Wire } from '../queue/queue-state.ts';
import type { Report } from '../queue/records.ts';

/** Fetch refuses a URL with credentials, so they travel as a header. */
export function splitCredentials(href: string): { url: string; authorization?: string } {
  const url = new URL(href);
  if (!url.username && !url.password) return { url: href };
  const bytes = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, (_, hex) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  url.username = url.password = '';
  return { url: url.href, authorization: `Basic ${btoa(bytes)}` };
}

export const timeOf = (report: Report): string => new Date(report.reportedAt).toISOString();

/** The body and headers of a request: one report, or a batch. */
export function encode(reports: Report[], batched: boolean): { body: string; headers: Record<string, string> } {
  const headers = { 'content-type': 'application/json' };
  const first = reports[0]!;
  if (!batched) {
    return { body: first.body, headers: { ...headers, 'idempotency-key': first.key, 'reported-at': timeOf(first) } };
  }
  const entries = reports.map((one) => `{"key":"${one.key}","reportedAt":"${timeOf(one)}","instance":${one.body}}`);
  return { body: `[${entries.join()}]`, headers };
}

export const wireOf = ({ url, batch, sign, accept }: Settings): Wire => ({
  url: redactUrl(url ?? ''),
  batch: batch ? { size: batch.size, bytes: batch.bytes } : false,
  sign: !!sign,
  accept: !!accept,
});

import { bar, byId, element } from '../dom.ts';
import { roughly } from '../words.ts';

export interface Span {
  /** The CSS classes of the span's bar. */
  kind: string;
  title: string;
  from: number;
  /** Unset until the span ends. */
  to?: number;
  isRequest?: boolean;
  isProbe?: boolean;
}

export interface Verdict {
  /** Unset while the call is under way, and if the visitor has stopped the call. */
  ok?: boolean;
  text: string;
}

export interface Lane {
  name: string;
  spans: Span[];
  client: Verdict;
  plain: Verdict;
}

export const requestsIn = ({ spans }: Lane): number => spans.filter(({ isRequest }) => isRequest).length;

const verdict = ({ ok, text }: Verdict): HTMLElement => element('span', ok ? 'won' : ok === false ? 'lost' : '', text);

export function drawTimeline(lanes: Lane[], now: number): void {
  const length = Math.max(3000, Math.ceil(now / 1000) * 1000);
  const axis = element(
    'span',
    'axis',
    ...[0, length / 2, length].map((ms) => element('span', '', ms ? roughly(ms) : '0')),
  );
  const head = element(
    'div',
    'lane head',
    element('span', ''),
    axis,
    element('span', '', 'resilient-client'),
    element('span', '', 'plain fetch'),
  );
  const rows = lanes.map(({ name, spans, client, plain }) => {
    const bars = spans.map(({ kind, title, from, to = now }) =>
      Object.assign(bar(kind, from / length, to / length), { title }),
    );
    const track = Object.assign(element('span', 'track', ...bars), {
      role: 'img',
      ariaLabel: spans.map(({ title }) => title).join(', ') || 'no attempt',
    });
    return element('div', 'lane', element('span', '', name), track, verdict(client), verdict(plain));
  });
  byId('timeline').replaceChildren(head, ...rows);
}

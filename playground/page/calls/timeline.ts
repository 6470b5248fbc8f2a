import { bar, byId, element, roughly } from '../dom.ts';

export interface Span {
  /** Its CSS class. */
  kind: string;
  title: string;
  from: number;
  /** Unset while it lasts. */
  to?: number;
  isRequest?: boolean;
}

export interface Verdict {
  /** Unset while it is open, and once it was stopped. */
  ok?: boolean;
  text: string;
}

export interface Lane {
  name: string;
  spans: Span[];
  client: Verdict;
  plain: Verdict;
}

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
      Object.assign(bar(kind, from / length, Math.min(to, now) / length), { title }),
    );
    const track = Object.assign(element('span', 'track', ...bars), {
      role: 'img',
      ariaLabel: spans.map(({ title }) => title).join(', ') || 'no attempt',
    });
    return element('div', 'lane', element('span', '', name), track, verdict(client), verdict(plain));
  });
  byId('timeline').replaceChildren(head, ...rows);
}

declare global {
  /** The URLs of the fault servers. Vite defines this constant. */
  const ORIGINS: { client: string; spare: string; plain: string; backend: string };
}

export const byId = <T extends HTMLElement = HTMLInputElement>(id: string): T => document.getElementById(id) as T;

/** Children that are strings become text, never markup. */
export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

export const tableRow = (...cells: string[]): HTMLTableRowElement =>
  element('tr', '', ...cells.map((text) => element('td', '', text)));

/** A bar on a track. `from` and `to` are fractions of the width of the track. */
export function bar(className: string, from: number, to: number): HTMLElement {
  const node = element('span', className);
  Object.assign(node.style, { left: `${from * 100}%`, width: `${(to - from) * 100}%` });
  return node;
}

/** An entry of a legend: a sample that has the CSS classes of `kind`, and what the sample means. */
export const legendEntry = (kind: string, meaning: string): HTMLElement =>
  element('span', 'entry', element('span', `key ${kind}`), ` ${meaning}`);

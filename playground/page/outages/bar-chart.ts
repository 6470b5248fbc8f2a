import type { Period } from '../../../tools/simulation/outages.ts';
import { element, legendEntry } from '../dom.ts';
import { number } from '../words.ts';

/** One part of every bar. */
export interface Layer<Row> {
  /** The CSS class that colours the part. */
  kind: string;
  meaning: string;
  /** A count for each second. */
  countsOf(row: Row): number[];
}

function svgElement(tag: string, attributes: Record<string, string | number>): SVGElement {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  return node;
}

const axis = (className: string, ...labels: string[]): HTMLElement =>
  element('div', `axis ${className}`, ...labels.map((label) => element('span', '', label)));

/** A round number above the highest bar. The gap lets the shading of a downtime show. */
function topAbove(highest: number): number {
  const step = 10 ** Math.floor(Math.log10(highest || 1)) / 2;
  return Math.ceil((1.15 * highest) / step) * step;
}

/**
 * A plot of stacked bars for each row, all on one scale, so that no row can hide another. The labels are HTML, and so
 * keep their size on a narrow screen.
 */
export function barChart<Row extends { name: string }>(
  title: string,
  rows: Row[],
  layers: Layer<Row>[],
  downtimes: Period[],
): HTMLElement {
  const seconds = layers[0]!.countsOf(rows[0]!).length;
  const heightOf = (row: Row, second: number, stacked: Layer<Row>[]): number =>
    stacked.reduce((sum, layer) => sum + layer.countsOf(row)[second]!, 0);
  const heights = rows.flatMap((row) => Array.from({ length: seconds }, (_, second) => heightOf(row, second, layers)));
  const top = topAbove(Math.max(...heights));

  function plot(row: Row): SVGElement {
    const svg = svgElement('svg', {
      viewBox: `0 0 ${seconds} ${top}`,
      preserveAspectRatio: 'none',
      'aria-hidden': 'true',
    });
    for (const [from, to] of downtimes)
      svg.append(svgElement('rect', { class: 'down', x: from, width: to - from, height: top }));
    for (const [index, { kind, countsOf }] of layers.entries()) {
      for (const [second, height] of countsOf(row).entries()) {
        const y = top - heightOf(row, second, layers.slice(0, index + 1));
        if (height) svg.append(svgElement('rect', { class: kind, x: second + 0.1, width: 0.8, y, height }));
      }
    }
    return svg;
  }

  const legend = layers.map(({ kind, meaning }) => legendEntry(kind, meaning));
  if (downtimes.length) legend.push(legendEntry('down', 'outage'));
  const plots = rows.flatMap((row) => [
    element('span', 'name', row.name),
    axis('vertical', number(top), '0'),
    plot(row),
  ]);
  return element(
    'figure',
    '',
    element('figcaption', '', title),
    element('p', 'legend', ...legend),
    element('div', 'plot', ...plots, axis('horizontal', '0', `${seconds / 2}s`, `${seconds}s`)),
  );
}

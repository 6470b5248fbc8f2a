import { element } from '../dom.ts';

const SVG = 'http://www.w3.org/2000/svg';

/** A line for each series of values by the second, from 0 to `top`. Its labels are text, so they keep their size. */
export function lineChart(
  title: string,
  series: number[][],
  top: number,
  unit = '',
  shaded?: [from: number, to: number],
): HTMLElement {
  const seconds = series[0]!.length;
  const plot = document.createElementNS(SVG, 'svg');
  plot.setAttribute('viewBox', `0 0 ${seconds} ${top}`);
  plot.setAttribute('preserveAspectRatio', 'none');
  plot.ariaHidden = 'true';
  if (shaded) {
    const area = plot.appendChild(document.createElementNS(SVG, 'rect'));
    for (const [name, value] of Object.entries({ x: shaded[0], width: shaded[1] - shaded[0], height: top }))
      area.setAttribute(name, `${value}`);
  }
  series.forEach((values, index) => {
    const line = document.createElementNS(SVG, 'polyline');
    line.setAttribute('class', `series-${index}`);
    line.setAttribute('points', values.map((value, second) => `${second + 0.5},${top - value}`).join(' '));
    plot.append(line);
  });
  const axis = (className: string, ...labels: string[]): HTMLElement =>
    element('div', `axis ${className}`, ...labels.map((label) => element('span', '', label)));
  const vertical = axis('vertical', `${top}${unit}`, `${top / 2}${unit}`, '0');
  const horizontal = axis('horizontal', '0', `${seconds / 2}s`, `${seconds}s`);
  return element('figure', '', element('figcaption', '', title), element('div', 'plot', vertical, plot, horizontal));
}

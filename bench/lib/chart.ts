/** Line charts as SVG: panels side by side, each with its legend beneath. */
import { formatCell } from './markdown.js';

export interface Axis {
  title: string;
  log?: boolean;
}

export interface Line {
  name: string;
  points: [x: number, y: number][];
  dashed?: boolean;
}

export interface Panel {
  title: string;
  x: Axis;
  y: Axis;
  lines: Line[];
}

// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000', '#888'];
const PLOT = { left: 76, top: 36, height: 250, right: 30 };
const LEGEND = { top: PLOT.top + PLOT.height + 62, spacing: 18 };

/** Round values from just under `low` to just over `high`. */
function ticksOf(low: number, high: number, log = false): number[] {
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  let ticks: number[];
  if (log) {
    const factors = high / low < 100 ? [1, 2, 5] : high / low < 1000 ? [1, 3] : [1];
    const decades = Array.from({ length: last - first + 2 }, (_, i) => 10 ** (first + i));
    ticks = decades.flatMap((decade) => factors.map((factor) => factor * decade));
  } else {
    const rough = (high - low || high) / 6;
    const unit = 10 ** Math.floor(Math.log10(rough));
    const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough)!;
    ticks = Array.from({ length: 9 }, (_, i) => (Math.floor(low / step) + i) * step);
  }
  const start = Math.max(
    0,
    ticks.findLastIndex((tick) => tick <= low),
  );
  const end = ticks.findIndex((tick) => tick >= high - 1e-9);
  return ticks.slice(start, Math.max(end, start + 1) + 1);
}

/** The ticks of an axis, and the map from its values to the pixels `from` … `to`. */
function scale({ log }: Axis, values: number[], from: number, to: number) {
  const ticks = ticksOf(Math.min(...values), Math.max(...values), log);
  const warp = log ? Math.log10 : Number;
  const [low, high] = [warp(ticks[0]), warp(ticks.at(-1)!)];
  const at = (value: number) =>
    Number((from + ((to - from) * (warp(value) - low)) / (high - low)).toFixed(1));
  return { ticks, at };
}

function text(x: number, y: number, content: string, anchor = 'middle', extra = ''): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x}" y="${y}" text-anchor="${anchor}" ${extra}>${escaped}</text>`;
}

function drawPanel(panel: Panel, width: number): string[] {
  const { left, top, height } = PLOT;
  const [right, bottom] = [width - PLOT.right, top + height];
  const points = panel.lines.flatMap((line) => line.points);
  const x = scale(
    panel.x,
    points.map((point) => point[0]),
    left,
    right,
  );
  const y = scale(
    panel.y,
    points.map((point) => point[1]),
    bottom,
    top,
  );
  const grid = (path: string) => `<path d="${path}" stroke="#e3e3e3"/>`;
  return [
    text((left + right) / 2, 22, panel.title, 'middle', 'font-weight="bold"'),
    text((left + right) / 2, bottom + 38, panel.x.title),
    text(-top - height / 2, 16, panel.y.title, 'middle', 'transform="rotate(-90)"'),
    ...x.ticks.map(
      (t) => grid(`M${x.at(t)} ${top}V${bottom}`) + text(x.at(t), bottom + 18, formatCell(t)),
    ),
    ...y.ticks.map(
      (t) =>
        grid(`M${left} ${y.at(t)}H${right}`) + text(left - 6, y.at(t) + 4, formatCell(t), 'end'),
    ),
    ...panel.lines.flatMap(({ name, points, dashed }, i) => {
      const colour = COLOURS[i % COLOURS.length];
      const stroke = `fill="none" stroke="${colour}" stroke-width="2"${dashed ? ' stroke-dasharray="5 4"' : ''}`;
      const pixels = points.map(([a, b]) => [x.at(a), y.at(b)]);
      const key = LEGEND.top + i * LEGEND.spacing;
      return [
        `<polyline points="${pixels.join(' ')}" ${stroke}/>`,
        ...pixels.map(([a, b]) => `<circle cx="${a}" cy="${b}" r="3" fill="${colour}"/>`),
        `<path d="M${left} ${key - 4}h24" ${stroke}/>${text(left + 32, key, name, 'start')}`,
      ];
    }),
  ];
}

export function drawChart(panels: Panel[]): string {
  const width = panels.length === 1 ? 720 : 440;
  const height = LEGEND.top + LEGEND.spacing * Math.max(...panels.map(({ lines }) => lines.length));
  const size = `width="${width * panels.length}" height="${height}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${width * panels.length} ${height}" font-family="sans-serif" font-size="12" fill="#222">`,
    `<rect ${size} fill="#fff"/>`,
    ...panels.flatMap((panel, i) => [
      `<g transform="translate(${i * width})">`,
      ...drawPanel(panel, width),
      '</g>',
    ]),
    '</svg>\n',
  ].join('\n');
}

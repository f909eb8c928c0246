/** Makes the charts and the tables of docs/benchmarks.md from the saved results. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { drawChart, type Line, type Panel } from './chart.js';
import { writeTables } from './markdown.js';
import { options, readResult, resultsFolder, root, type Row, type Tables } from './part.js';

const distinct = (rows: Row[], column: string) => [
  ...new Set(rows.map((row) => String(row[column]))),
];

function pointsOf(rows: Row[], x: string, y: string): Line['points'] {
  return rows.flatMap((row) =>
    Number(row[x]) > 0 && Number(row[y]) > 0 ? [[Number(row[x]), Number(row[y])]] : [],
  );
}

function linesByMethod(rows: Row[], x: string, y: string): Line[] {
  return distinct(rows, 'Method')
    .map((name) => ({
      name,
      points: pointsOf(
        rows.filter((row) => row.Method === name),
        x,
        y,
      ),
      dashed: name.includes('extrapolated'),
    }))
    .filter(({ points }) => points.length > 0);
}

function trainingPanels({ 'training-curves': curves = [] }: Tables): Panel[] {
  return [
    {
      title: 'WordNet, 147,478 labels, two threads',
      x: { title: 'Training time (s)', log: true },
      y: { title: 'Test P@1' },
      lines: linesByMethod(curves, 'Training (s)', 'Test P@1'),
    },
  ];
}

function widthPanels({ 'width-curves': curves = [] }: Tables): Panel[] {
  return distinct(curves, 'Job').map((job) => ({
    title: `${job} (synthetic data)`,
    x: { title: 'Units', log: true },
    y: { title: 'Milliseconds, one thread', log: true },
    lines: linesByMethod(
      curves.filter((row) => row.Job === job),
      'Units',
      'Milliseconds',
    ),
  }));
}

export async function writeReport(parts: string[]): Promise<void> {
  const tables: Tables = {};
  const machines = new Map<string, Row>();
  for (const result of parts.map(readResult)) {
    if (!result) continue;
    const { cpu, cores, node } = result.machine;
    machines.set(`${cpu} ${cores} ${node}`, { CPU: cpu, Cores: cores, Node: node });
    for (const [name, rows] of Object.entries(result.tables)) (tables[name] ??= []).push(...rows);
  }
  tables.machine = [...machines.values()];

  const folder = options.quick ? resultsFolder : join(root, 'docs');
  mkdirSync(join(folder, 'charts'), { recursive: true });
  const charts = { training: trainingPanels, width: widthPanels };
  for (const [name, panelsOf] of Object.entries(charts)) {
    const panels = panelsOf(tables).filter(({ lines }) => lines.length > 0);
    if (panels.length > 0) writeFileSync(join(folder, `charts/${name}.svg`), drawChart(panels));
  }

  const page = join(folder, 'benchmarks.md');
  await writeTables(join(root, 'docs/benchmarks.md'), page, tables);
  console.log(`Wrote ${page}`);
}

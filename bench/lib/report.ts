/** Makes the charts and the tables of docs/benchmarks.md from the saved results. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { drawChart, type Line, type Panel } from './chart.js';
import { writeTables } from './markdown.js';
import { options, readResult, resultsFolder, root, type Row, type Tables } from './part.js';

const LOWEST_RECALL = 0.8;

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

function trainingPanels(tables: Tables): Panel[] {
  // One run of random negatives keeps the chart legible. The table has them all.
  const shown = (tables['training-curves'] ?? []).filter(
    (row) => !/^4,096|longer$/.test(String(row.Method)),
  );
  return [
    {
      title: 'WordNet, 147,478 labels, two threads',
      x: { title: 'Training time (s)', log: true },
      y: { title: 'Test P@1' },
      lines: linesByMethod(shown, 'Training (s)', 'Test P@1'),
    },
  ];
}

function searchPanels({ search = [], neurons = [] }: Tables): Panel[] {
  const panels = (rows: Row[], recall: string) =>
    distinct(rows, 'Data').map((title) => ({
      title,
      x: { title: recall },
      y: { title: 'Queries a second, one thread', log: true },
      lines: linesByMethod(
        rows.filter((row) => row.Data === title && Number(row[recall]) >= LOWEST_RECALL),
        recall,
        'Queries/s',
      ),
    }));
  return [...panels(search, 'Recall@10'), ...panels(neurons, 'Recall@1')];
}

function widthPanels({ width = [] }: Tables): Panel[] {
  const names = {
    Hashed: 'tfjs-slide, hashed',
    Dense: 'Dense, tfjs-node',
    Exact: 'tfjs-slide, exact path',
  };
  return Object.entries({ query: 'One query', step: 'A training step of 256' }).map(
    ([job, title]) => ({
      title: `${title} (synthetic data)`,
      x: { title: 'Units', log: true },
      y: { title: 'Milliseconds, one thread', log: true },
      lines: Object.entries(names)
        .map(([kind, name]) => ({ name, points: pointsOf(width, 'Units', `${kind} ${job} (ms)`) }))
        .filter(({ points }) => points.length > 0),
    }),
  );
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
  const charts = { training: trainingPanels, search: searchPanels, width: widthPanels };
  for (const [name, panelsOf] of Object.entries(charts)) {
    const panels = panelsOf(tables).filter(({ lines }) => lines.length > 0);
    if (panels.length > 0) writeFileSync(join(folder, `charts/${name}.svg`), drawChart(panels));
  }

  const page = join(folder, 'benchmarks.md');
  await writeTables(join(root, 'docs/benchmarks.md'), page, tables);
  console.log(`Wrote ${page}`);
}

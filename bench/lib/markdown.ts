import { readFileSync, writeFileSync } from 'node:fs';
import type { Row, Tables } from './part.js';

/** Three significant digits, or all of the whole part. */
export function formatCell(cell: Row[string] | undefined): string {
  if (typeof cell !== 'number') return cell ?? '';
  const digits =
    Math.abs(cell) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return cell.toLocaleString('en-US', digits);
}

function formatTable(rows: Row[]): string {
  const headings = [...new Set(rows.flatMap(Object.keys))];
  const rules = headings.map((heading) =>
    rows.some((row) => typeof row[heading] === 'number') ? '--:' : '---',
  );
  const cells = rows.map((row) => headings.map((heading) => formatCell(row[heading])));
  return [headings, rules, ...cells].map((line) => `| ${line.join(' | ')} |`).join('\n');
}

/** Copies a page, with each `<!-- table: NAME -->` … `<!-- end -->` filled in. */
export async function writeTables(from: string, to: string, tables: Tables): Promise<void> {
  const page = readFileSync(from, 'utf8').replace(
    /(<!-- table: ([\w-]+) -->).*?(<!-- end -->)/gs,
    (_, start, name, end) =>
      [start, tables[name]?.length ? formatTable(tables[name]) : 'Not run.', end].join('\n\n'),
  );
  const { format, resolveConfig } = await import('prettier');
  writeFileSync(to, await format(page, { ...(await resolveConfig(from)), filepath: from }));
}

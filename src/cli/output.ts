import { once } from 'node:events';

/** The `--json` flag, for a command's `options()`. */
export const jsonOption = {
  json: { type: 'boolean', default: false, describe: 'Print JSON alone on standard output' },
} as const;

/** Writes a line to standard output, and waits while a slow pipe catches up. */
export async function printLine(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, 'drain');
}

/** Prints a command's result: one line of JSON with `--json`, else the text for people. */
export function printResult(json: boolean, result: unknown, text: string): Promise<void> {
  return printLine(json ? JSON.stringify(result) : text);
}

/** Rows of cells as left-aligned columns. */
export function formatTable(rows: readonly (readonly (string | number)[])[]): string {
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach((cell, c) => (widths[c] = Math.max(widths[c] ?? 0, String(cell).length)));
  }
  return rows
    .map((row) => row.map((cell, c) => String(cell).padEnd(widths[c])).join('  '))
    .map((line) => line.trimEnd())
    .join('\n');
}

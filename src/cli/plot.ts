const COLUMNS = 61;
const ROWS = 11;

/** A text plot of a probability from `from` to `to`, with a vertical line at `mark`. */
export function plotProbability(
  probability: (x: number) => number,
  { from, to, mark, label }: { from: number; to: number; mark?: number; label: string },
): string {
  const grid = Array.from({ length: ROWS }, () => Array<string>(COLUMNS).fill(' '));
  const marked = Math.round((((mark ?? NaN) - from) / (to - from)) * (COLUMNS - 1));
  for (let column = 0, before; column < COLUMNS; column++) {
    if (column === marked) for (const cells of grid) cells[column] = ':';
    const x = Math.min(to, from + ((to - from) * column) / (COLUMNS - 1));
    const row = Math.round((1 - probability(x)) * (ROWS - 1));
    // Where the curve is steep, the rows that it passes are filled in too.
    for (let r = Math.min(row, (before ?? row) + 1); r <= Math.max(row, (before ?? row) - 1); r++) {
      grid[r][column] = '*';
    }
    before = row;
  }
  const lines = grid.map((cells, row) => {
    const tick = row % 5 === 0 ? (1 - row / (ROWS - 1)).toFixed(1) : '';
    return `${tick.padStart(3)} |${cells.join('')}`.trimEnd();
  });
  const ticks = [0, 1, 2, 3, 4].map((i) =>
    String(Number((from + ((to - from) * i) / 4).toPrecision(3))),
  );
  const axis = `     ${ticks.map((tick) => tick.padEnd((COLUMNS - 1) / 4)).join('')}`.trimEnd();
  return [
    'chance of being found',
    ...lines,
    `    +${'-'.repeat(COLUMNS)}`,
    axis,
    `     ${label}`,
  ].join('\n');
}

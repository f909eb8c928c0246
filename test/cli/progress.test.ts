import { expect, it } from 'vitest';
import { ProgressBar } from '../../src/cli/progress.js';

/** What is written while a task of 100 seconds reports each second for the first 10. */
function written(terminal: object): string[] {
  const lines: string[] = [];
  let second = 0;
  const bar = new ProgressBar(
    { write: (text) => lines.push(text), ...terminal },
    () => 1000 * second,
  );
  for (; second <= 10; second++) bar.update('epoch 1', second / 100);
  bar.log('done');
  return lines;
}

it('redraws a bar on a terminal, and clears it for a line that stays', () => {
  expect(written({ isTTY: true, columns: 80 }).slice(-3)).toEqual([
    `\repoch 1  ██${'░'.repeat(18)}  10%  1m30s left\x1b[K`,
    '\r\x1b[K',
    'done\n',
  ]);
});

it('writes a few plain lines elsewhere', () => {
  expect(written({})).toEqual([
    'epoch 1  5%  1m35s left\n',
    'epoch 1  10%  1m30s left\n',
    'done\n',
  ]);
});

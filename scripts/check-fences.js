// Finds fenced blocks in Markdown that have collapsed into a line of prose, or that never end.
// Prettier accepts those, and the snippets' runner does not see them.
//
//   node scripts/check-fences.js [FILE.md…]      the default is every page
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './run.js';

const LANGUAGE =
  /^(sh|bash|shell|console|[jt]s|javascript|typescript|json|python|html|ya?ml|csv|text|mermaid|cpp)\s/;
/** A fence may follow the marks of quotations and list items. */
const FENCE = /^(?:[\s>]|[-*+] |\d+\. )*(`{3,}|~{3,})([^`]*)$/;
const CODE_SPAN = /(?<!`)(`+)(?!`)((?:(?!\n\s*\n)[^])+?)(?<!`)\1(?!`)/g;

/** Blanks the lines of sound blocks, and reports the fences that are not sound. */
function proseOf(lines, report) {
  let open;
  const prose = lines.map((line, index) => {
    const [, fence, info] = FENCE.exec(line.trimEnd()) ?? [];
    if (open) {
      if (fence?.startsWith(open.fence) && !info) open = undefined;
      else if (fence === open.fence) report(index, 'a block opens before the last one has ended');
    } else if (fence) {
      open = { fence, index };
      if (/\S\s+\S/.test(info)) report(index, 'there is code on the line of a fence');
    } else {
      return line;
    }
    return '';
  });
  if (open) report(open.index, 'this block never ends');
  return prose.join('\n');
}

function check(page) {
  const report = (index, fault) => {
    console.error(`${page}:${index + 1}: ${fault}. Give each fence a line of its own.`);
    process.exitCode = 1;
  };
  const prose = proseOf(readFileSync(page, 'utf8').split('\n'), report);
  for (const { 0: span, 1: ticks, 2: code, index } of prose.matchAll(CODE_SPAN)) {
    const [before, after] = [prose.slice(0, index), prose.slice(index + span.length)];
    // `python setup.py` in a sentence is a command. What was a block stands alone, or ends in
    // the space that was its last line break.
    const alone = /(^|\n\s*\n)\s*$/.test(before) && /^\s*(\n\s*\n|$)/.test(after);
    if (ticks.length >= 3 || (LANGUAGE.test(code) && (alone || /\s$/.test(code)))) {
      report(before.split('\n').length - 1, 'a fenced block has collapsed');
    }
  }
}

const pagesIn = (folder, options) =>
  readdirSync(join(root, folder), options)
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(root, folder, name));

const named = process.argv.slice(2);
const folders = ['docs', 'examples', 'models', 'test'];
const all = () => [
  ...pagesIn('.'),
  ...folders.flatMap((name) => pagesIn(name, { recursive: true })),
];
for (const page of named.length > 0 ? named : all()) check(page);

import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { InputError } from '../../src/data/input.js';
import { read } from './helpers.js';

const settings = { seed: 4, numRuns: 150 };

/** The ways in which one list of lines gets saved and then arrives. */
const saving = fc.record({
  ending: fc.constantFrom('\n', '\r\n', '\r'),
  blanks: fc.boolean(),
  lastEnding: fc.boolean(),
  encoding: fc.constantFrom('utf8', 'utf8-bom', 'utf16le', 'utf16be', 'windows-1252'),
  gzip: fc.boolean(),
  chunk: fc.constantFrom(1, 7, 4096),
});

const ENCODERS = {
  utf8: (s: string) => Buffer.from(s),
  'utf8-bom': (s: string) => Buffer.from(`\ufeff${s}`),
  utf16le: (s: string) => Buffer.from(`\ufeff${s}`, 'utf16le'),
  utf16be: (s: string) => Buffer.from(`\ufeff${s}`, 'utf16le').swap16(),
  'windows-1252': (s: string) => Buffer.from(s.replaceAll('€', '\x80'), 'latin1'),
};

function saveAndRead(lines: string[], how) {
  const content = lines.join(how.blanks ? '\n\n' : '\n') + (how.lastEnding ? '\n' : '');
  const bytes = ENCODERS[how.encoding](content.replaceAll('\n', how.ending));
  return read(how.gzip ? gzipSync(bytes) : bytes, {}, how.chunk);
}

const word = (letters: string) =>
  fc.string({ unit: fc.constantFrom(...letters), minLength: 1, maxLength: 6 });
const texts = (letters: string) =>
  fc.array(
    fc.record({
      input: fc.array(word(letters), { minLength: 1 }).map((words) => words.join(' ').trim()),
      labels: fc.uniqueArray(word('abé7'), { minLength: 1, maxLength: 3 }),
    }),
    { minLength: 1, maxLength: 6 },
  );

it('reads back libsvm and Extreme Classification rows', async () => {
  const value = fc.float({ min: -1e6, max: 1e6, noNaN: true }).map((v) => v + 0);
  const row = fc.record({
    labels: fc.uniqueArray(fc.nat(99), { maxLength: 3 }),
    pairs: fc.array(fc.tuple(fc.nat(), value), { minLength: 1, maxLength: 5 }),
  });
  const rows = fc.array(row, { minLength: 1, maxLength: 6 });
  const gap = fc.constantFrom(' ', '\t', '  ');
  await fc.assert(
    fc.asyncProperty(rows, gap, fc.boolean(), saving, async (rows, gap, header, how) => {
      const lines = rows.map((r) =>
        [r.labels.join(), ...r.pairs.map((p) => p.join(':'))].join(gap),
      );
      if (header) lines.unshift([rows.length, 2 ** 31, 100].join(gap));
      expect(await saveAndRead(lines, how)).toEqual(
        rows.map(({ labels, pairs }) => ({
          labels: labels.map(String),
          input: { ids: pairs.map(([id]) => id), values: pairs.map(([, v]) => v) },
        })),
      );
    }),
    settings,
  );
});

it('reads back fastText rows', async () => {
  await fc.assert(
    fc.asyncProperty(texts('abé€,;":1'), saving, async (rows, how) => {
      const lines = rows.map((r) => [...r.labels.map((l) => `__label__${l}`), r.input].join(' '));
      expect(await saveAndRead(lines, how)).toEqual(rows);
    }),
    settings,
  );
});

it('reads back tables, whatever the cells hold', async () => {
  const delimiter = fc.constantFrom(',', ';', '\t', '|');
  await fc.assert(
    fc.asyncProperty(
      texts('abé€,;|"\t\n'),
      delimiter,
      fc.boolean(),
      saving,
      async (rows, delimiter, title, how) => {
        // In TSV, a cell whose lines look like rows is taken for a stray quotation.
        fc.pre(delimiter !== '\t' || !rows.some(({ input }) => /\n\S.*\t/.test(input)));
        const quote = (cell: string) =>
          /["\n]/.test(cell) || cell.includes(delimiter) ? `"${cell.replaceAll('"', '""')}"` : cell;
        const table = [['Label', 'TEXT'], ...rows.map((r) => [r.labels.join(), r.input])];
        const lines = table.map((cells) => cells.map(quote).join(delimiter));
        expect(await saveAndRead(title ? ['Export of May', ...lines] : lines, how)).toEqual(rows);
      },
    ),
    settings,
  );
});

it('reads back JSON Lines', async () => {
  await fc.assert(
    fc.asyncProperty(texts('abé€,"\\\n'), saving, async (rows, how) => {
      const lines = rows.map(({ input, labels }) => JSON.stringify({ labels, text: input }));
      expect(await saveAndRead(lines, how)).toEqual(rows);
    }),
    settings,
  );
});

it('answers any damage with examples or with an error that names the file', async () => {
  const clean = fc.constantFrom(
    '2 9 9\n1,2 3:0.5 4:1\n0 1:1\n',
    '__label__a some text\n__label__b more\n',
    'text,label\n"a, b",c\nd,e\n',
    'x\tz\tlabel\n1\t2\ta\n',
    '{"features":{"ids":[1],"values":[2]},"labels":["a"]}\n',
  );
  const edit = fc.tuple(
    fc.nat(),
    fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('\n",:\t 1'))),
  );
  await fc.assert(
    fc.asyncProperty(clean, fc.array(edit, { maxLength: 4 }), async (file, edits) => {
      const bytes = Buffer.from(file);
      for (const [place, byte] of edits) bytes[place % bytes.length] = byte;
      const outcome = await read(bytes).catch((error) => error);
      if (Array.isArray(outcome)) return;
      expect(outcome).toBeInstanceOf(InputError);
      expect(outcome.message).toMatch(/^data\.txt:/);
    }),
    { ...settings, numRuns: 1000 },
  );
});

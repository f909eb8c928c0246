import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { readDataset } from '../../src/data/dataset.js';
import { MAX_LINE_BYTES } from '../../src/data/input.js';
import { collect, read, streamOf } from './helpers.js';

const sparse = (labels: string[], ids: number[], values: number[]) => ({
  input: { ids, values },
  labels,
});
const text = (input: string, ...labels: string[]) => ({ input, labels });

describe('libsvm', () => {
  it('reads comments, qid, signed and decimal labels, and empty rows', async () => {
    const file = '# note\n+1 qid:3 1:0.5\t7:-2e1 # why\n1.0,-1 0:1\n 4:2\n2\n3, 4 9:1';
    expect(await read(file)).toEqual([
      sparse(['1'], [1, 7], [0.5, -20]),
      sparse(['1', '-1'], [0], [1]),
      sparse([], [4], [2]),
      sparse(['2'], [], []),
      sparse(['3', '4'], [9], [1]),
    ]);
  });

  it('reads an Extreme Classification header, under a title too', async () => {
    const rows = [sparse(['0', '2'], [1], [1]), sparse(['1'], [4], [3])];
    expect(await read('2 5 3\n0,2 1:1\n1 4:3\n')).toEqual(rows);
    expect(await read('My data\n\n2 5 3\n0,2 1:1\n1 4:3\n')).toEqual(rows);
  });

  it('takes huge ids and a huge header at no cost', async () => {
    expect(await read('1 9000000000000 2000000000\n1999999999 8999999999999:1')).toEqual([
      sparse(['1999999999'], [8999999999999], [1]),
    ]);
  });
});

describe('fastText', () => {
  it('finds labels anywhere in the line', async () => {
    expect(await read('no label\n__label__a one, two __label__b\n__label__c\n')).toEqual([
      text('no label'),
      text('one, two', 'a', 'b'),
      text('', 'c'),
    ]);
  });
});

describe('tables', () => {
  const rows = [text('one, two', 'a', 'b'), text('three', 'c')];

  it.each([
    ['commas', 'text,labels\n"one, two","a,b"\nthree,c'],
    ['semicolons and capitals', 'Text;LABELS\none, two;a|b\nthree;c'],
    ['a title', 'Export, May;\n;\ntext;tags\none, two;a,b\nthree;c'],
    ['a sep line', 'sep=|\ntext|tags\none, two|a;b\nthree|c'],
    ['a pandas index and lists', `,text,label\n0,"one, two","['a', 'b']"\n1,three,['c']`],
    ['empty columns and rows', 'text,label,,\n"one, two",a;b,,\n,,,\nthree,c,,'],
    ['a repeated header', 'text\tlabel\none, two\ta,b\ntext\tlabel\nthree\tc'],
    ['fastText labels', 'label\ttext\n__label__a __label__b\tone, two\n__label__c\tthree'],
    ['two text columns', 'id,title,body,class\n1,"one,",two,a|b\n2,three,,c'],
  ])('reads %s', async (_, file) => expect(await read(file)).toEqual(rows));

  it('takes columns by name or place', async () => {
    const options = { labelColumn: 'Kind', textColumns: ['body'], labelSeparator: ' ' };
    expect(await read('kind,n,body\na b,1,"one, two"\nc,2,three', options)).toEqual(rows);
    expect(await read('a|b\tone, two\nc\tthree', { labelColumn: 1 })).toEqual(rows);
  });

  it('keeps a label whole when told to', async () => {
    expect(await read('text;label\nx;Food, Drink', { labelSeparator: '' })).toEqual([
      text('x', 'Food, Drink'),
    ]);
  });

  it('reads columns of numbers as a vector, with decimal commas too', async () => {
    const vectors = [{ input: [1.5, -2], labels: ['a'] }];
    expect(await read('id,x1,x2,label\n7,1.5,-2,a')).toEqual(vectors);
    expect(await read('x1;x2;label\n1,5;-2;a')).toEqual(vectors);
  });

  it('does not let a stray quote in TSV swallow the next rows', async () => {
    expect(await read('label\ttext\na\t"open\nb\tplain\nc\t"Hi" she said\nd\t"x\ny"')).toEqual([
      text('"open', 'a'),
      text('plain', 'b'),
      text('"Hi" she said', 'c'),
      text('x\ny', 'd'),
    ]);
  });

  it('does not let a quotation that a later row closes swallow the rows between', async () => {
    const rows = [
      'pos\t"We are glad.',
      'neg\tSales fell.',
      'pos\tOur best year."',
      'neg\tNobody came',
    ];
    const whole = rows.map((row) => text(row.slice(4), row.slice(0, 3)));
    expect(await read(`label\ttext\n${rows.join('\n')}`)).toEqual(whole);
    const code = 'if a:\n\tb\n\tc';
    expect(await read(`label\ttext\npy\t"${code}"`)).toEqual([text(code, 'py')]);
    // In CSV such a cell is well formed, so it stands.
    const warnings: string[] = [];
    const csv = `label,text\n${rows.join('\n').replaceAll('\t', ',')}`;
    expect(await read(csv, { onWarning: (w) => warnings.push(w) })).toHaveLength(2);
    expect(warnings).toEqual([expect.stringMatching(/:2: .*to line 4 as one cell/)]);
  });

  it('says what it guessed', async () => {
    const warnings: string[] = [];
    const file = Buffer.from('Report\ntext,label\ncaf\xe9,a|b\nx,c|d', 'latin1');
    await read(file, { onWarning: (message) => warnings.push(message) });
    expect(warnings).toEqual([
      expect.stringMatching(/^data.txt:3: .*Windows-1252/),
      expect.stringMatching(/^data.txt:1: skipped 'Report'/),
      expect.stringMatching(/^data.txt:3: read 'a\|b' as 2 labels/),
    ]);
  });
});

describe('JSON Lines', () => {
  it('reads text, vectors and both forms of sparse features', async () => {
    expect(await read('{"Text":"x","label":3}\n{"text":"y"}\n{"label":["a,b"]}')).toEqual([
      text('x', '3'),
      text('y'),
      text('', 'a,b'),
    ]);
    expect(await read('{"vector":[1,2],"labels":["a"]}')).toEqual([
      { input: [1, 2], labels: ['a'] },
    ]);
    expect(await read('{"features":{"7":2},"y":1}\n{"features":{"ids":[3]},"y":0}')).toEqual([
      sparse(['1'], [7], [2]),
      sparse(['0'], [3], [1]),
    ]);
  });
});

describe('mistakes', () => {
  it.each<[string | Buffer, RegExp]>([
    ['1 1:1\n2 3:x\n', /^data.txt:2: the value of '3:x'/],
    ['1 1:1\n2 3:nan\n', /^data.txt:2: .*finite/],
    ['1 1:1\n2 3:1e39\n', /^data.txt:2: .*32-bit/],
    ['1 1:1\n\n2 3 4:1\n', /^data.txt:3: .*Separate labels with commas/],
    ['1 1:1\n2 -3:1\n', /^data.txt:2: '-3:1' is not a feature/],
    ['1 1:1\noops 2:1\n', /^data.txt:2: the label 'oops'/],
    ['1 99999999999999999999:1\n', /^data.txt:1: feature id/],
    ['3 5 5\n1 1:1\n', /^data.txt:1: the header declares 3 rows, but 1 follow/],
    ['1 5 5\n1 9:1\n', /^data.txt:2: feature id 9 is beyond the 5/],
    ['__label__ a text', /^data.txt:1: __label__ has no name/],
    ['text,label\na,b\nc,d,e\n', /^data.txt:3: this row has 3 cells/],
    ['text,label\n"a,b\nc,d\n', /^data.txt:2: a quoted cell is not closed/],
    ['x,z,label\n1,2,a\n1,2,a\n1,few,b\n', /^data.txt:4: 'few' in 'z'/],
    ['x;label\n1,5;a\n2.5;a\n3.400;b\n', /^data.txt:4: '3.400' in 'x'/],
    ['text,tag,class\na,b,c\n', /^data.txt:1: each of 'tag', 'class'.*--label-column/],
    ['{"title":"a","f":{"1":2},"label":1}', /^data.txt:1: .*unclear.*--text-columns/],
    ['{"text":"a","label":1}\n{"text":', /^data.txt:2: this line is not a JSON object/],
    ['[\n{"text":"a","label":1},\n', /^data.txt:1: .*never closed/],
    ['[\n{"text":"a","label":1},\n{"text":a}]', /^data.txt:3: this row is not a JSON object/],
    ['{"data":[{"text":"a","label":1},{"text":"b","label":2}]}', /:1: .*field 'data'.*jq/],
    ['just some words\n', /^data.txt:1: cannot tell the format/],
    [Buffer.from('PK\x03\x04\x14\0rest'), /^data.txt: this is a zip/],
    [Buffer.from('ab\0\0cd'), /^data.txt:1: .*not text/],
    [gzipSync('1 1:1\n'.repeat(999)).subarray(0, 30), /^data.txt: the gzip data is truncated/],
  ])('names the place and the cause: %#', (file, message) =>
    expect(read(file)).rejects.toThrow(message),
  );

  it('stops at a line over the limit', async () => {
    await expect(read(Buffer.alloc(MAX_LINE_BYTES + 1, 'a'))).rejects.toThrow(/:1: .*64 MiB/);
  });

  it('refuses a missing file, an unknown option and a second pass over a stream', async () => {
    await expect(collect(readDataset('absent.txt'))).rejects.toThrow(/absent.txt: no such file/);
    expect(() => readDataset('a', { labelcolumn: 1 } as never)).toThrow(/no option 'labelcolumn'/);
    const dataset = readDataset(streamOf('1 1:1'));
    await collect(dataset);
    await expect(collect(dataset)).rejects.toThrow(/twice/);
  });

  it('closes the source when reading stops early', async () => {
    for (const line of ['1 1:1\n', 'no format\n']) {
      const stream = streamOf(line.repeat(500), 64);
      const examples = readDataset(stream)[Symbol.asyncIterator]();
      await examples.next().catch(() => {});
      await examples.return(undefined);
      expect(stream.destroyed).toBe(true);
    }
  });
});

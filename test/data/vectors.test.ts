import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { shingles } from '../../src/ann.js';
import { InputError } from '../../src/data/input.js';
import type { PointFileOptions } from '../../src/data/vectors/item.js';
import { openPoints } from '../../src/data/vectors/open.js';

async function read(
  path: string,
  content: string | Buffer,
  options: PointFileOptions = {},
  chunk = 2 ** 16,
) {
  const bytes = Buffer.from(content);
  const chunks = Array.from({ length: Math.ceil(bytes.length / chunk) }, (_, i) =>
    bytes.subarray(i * chunk, (i + 1) * chunk),
  );
  const warnings: string[] = [];
  const source = Object.assign(Readable.from(chunks), { path });
  const { format, items } = await openPoints(source, {
    ...options,
    onWarning: (text) => warnings.push(text),
  });
  const [ids, points] = [[], []];
  for await (const { id, point } of items) {
    if (id !== undefined) ids.push(id);
    points.push([...point]);
  }
  return { format, ids, points, warnings };
}

const bytesOf = (array: ArrayBufferView) => Buffer.from(array.buffer);
const vecs = (Type: { from(row: number[]): ArrayBufferView }, rows: number[][]) =>
  Buffer.concat(
    rows.flatMap((row) => [bytesOf(Int32Array.of(row.length)), bytesOf(Type.from(row))]),
  );

function npy(descr: string, shape: string, data: Buffer, fortran = 'False'): Buffer {
  const header = `{'descr': '${descr}', 'fortran_order': ${fortran}, 'shape': (${shape}), }\n`;
  return Buffer.concat([
    Buffer.from('\x93NUMPY\x01\0', 'latin1'),
    bytesOf(Uint16Array.of(header.length)),
    Buffer.from(header),
    data,
  ]);
}

const ids = ['naïve', 'name', '7'];
const points = [
  [0.5, -1, 2.25],
  [3, 0, -0.125],
  [8, 1.5, 4],
];
const flat = points.flat();
const lines = (make: (id: string, point: number[]) => string) =>
  ids.map((id, i) => `${make(id, points[i])}\n`).join('');
const glove = lines((id, point) => `${id} ${point.join(' ')}`);
const csv = lines((id, point) => `${id},${point}`);
const word2vecBinary = (ending: string) =>
  Buffer.concat([
    Buffer.from('3 3\n'),
    ...ids.flatMap((id, i) => [
      Buffer.from(`${id} `),
      bytesOf(Float32Array.from(points[i])),
      Buffer.from(ending),
    ]),
  ]);

const TEXTS: [string, string, string, boolean][] = [
  ['word2vec', 'a.vec', `3 3\n${glove}`, true],
  ['glove', 'a.txt', glove, true],
  ['csv', 'a.csv', csv, true],
  ['csv', 'a.csv', `ID,x,y,z\n${csv}`, true],
  ['csv', 'a.csv', `item,,x,y,z\n${lines((id, point) => `${id},,${point}`)}`, true],
  ['csv', 'a.csv', `,0,1,2\n${csv}`, true],
  [
    'csv',
    'a.csv',
    `My vectors\n\nword;x;y;z\n${csv.replaceAll(',', ';').replaceAll('.', ',')}`,
    true,
  ],
  [
    'csv',
    'a.csv',
    `id,text,embedding\n${lines((id, point) => `${id},some text,"[${point.join(', ')}]"`)}`,
    true,
  ],
  ['csv', 'a.tsv', `label\ta\tb\tc\n${lines((_, point) => `1\t${point.join('\t')}`)}`, false],
  ['csv', 'a.csv', `a,b,c,Class\n${lines((_, point) => `${point},oak`)}`, false],
  ['csv', 'a', lines((_, point) => point.join()), false],
  ['csv', 'a.txt', lines((_, point) => point.map((x) => x.toExponential(6)).join(' ')), false],
  ['jsonl', 'a', lines((id, Embedding) => JSON.stringify({ id, tags: ['x'], Embedding })), true],
  ['jsonl', 'a', lines((_, point) => JSON.stringify(point)), false],
];

describe.each(TEXTS)('%s in %s: %j', (format, path, text, named) => {
  test('reads alike however it was saved', async () => {
    const saved = [
      text,
      text.trimEnd(),
      `\ufeff${text.replaceAll('\n', '\r\n')}\r\n`,
      text.replaceAll('\n', '\n\n'),
      Buffer.from(`\ufeff${text}`, 'utf16le'),
      Buffer.from(text, 'latin1'),
      gzipSync(text),
    ];
    for (const content of saved) {
      expect(await read(path, content)).toMatchObject({ format, ids: named ? ids : [], points });
    }
  });
});

const BINARIES: [string, Buffer][] = [
  ['a.fvecs', vecs(Float32Array, points)],
  ['a', npy('<f4', '3, 3', bytesOf(Float32Array.from(flat)))],
  ['a', npy('>f8', '3, 1, 3', bytesOf(Float64Array.from(flat)).swap64())],
  [
    'a',
    npy(
      '<f4',
      '3, 3',
      bytesOf(Float32Array.from(flat, (_, i) => points[i % 3][Math.floor(i / 3)])),
      'True',
    ),
  ],
  ['a.bin', word2vecBinary('')],
  ['a.bin', word2vecBinary('\n')],
];

test.each(BINARIES)(
  'binary file %# is read in any chunks, and refused when cut short',
  async (path, bytes) => {
    for (const chunk of [1, 7, 1000])
      expect((await read(path, bytes, {}, chunk)).points).toEqual(points);
    expect((await read(`${path}.gz`, gzipSync(bytes))).points).toEqual(points);
    await expect(read(path, bytes.subarray(0, -3))).rejects.toThrow(/truncated/);
  },
);

test('integers and half floats are decoded', async () => {
  expect((await read('a.bvecs', vecs(Uint8Array, [[0, 255]]))).points).toEqual([[0, 255]]);
  expect((await read('a.ivecs', vecs(Int32Array, [[-5, 70000]]))).points).toEqual([[-5, 70000]]);
  expect((await read('a', npy('<i8', '2,', bytesOf(BigInt64Array.of(-3n, 9n))))).points).toEqual([
    [-3, 9],
  ]);
  const halves = bytesOf(Uint16Array.of(0x3c00, 0xc100, 0x0001, 0x7bff));
  expect((await read('a', npy('<f2', '1, 4', halves))).points).toEqual([
    [1, -2.5, 2 ** -24, 65504],
  ]);
});

test('documents come from lines, fields and columns', async () => {
  const sets = [shingles('One fish, two fish'), shingles('[1] red fish')];
  expect(await read('a.txt', 'One fish, two fish\n\n[1] red fish')).toMatchObject({
    format: 'text',
    ids: [1, 3],
    points: sets,
  });
  const json = '{"id":4,"by":"x","text":"one fish two fish"}\n{"id":5,"text":"1 red fish"}';
  expect(await read('a', json, { sets: true })).toMatchObject({ ids: [4, 5], points: sets });
  const table = 'n,Title,by\n4,one fish two fish,x\n5,1 red fish,y';
  const options = { sets: true, idColumn: 'n', columns: ['title'] };
  expect(await read('a.csv', table, options)).toMatchObject({ ids: ['4', '5'], points: sets });
  expect((await read('a', '["a",1]', { sets: true })).points).toEqual([['a', 1]]);
});

test('words may hold spaces, and a wrong count is a warning', async () => {
  const { ids, warnings } = await read('a', '9 2\nthe 1 2\n. . . 3 4\n\u00a0 5 6\n');
  expect(ids).toEqual(['the', '. . .', '\u00a0']);
  expect(warnings).toEqual(['a: the header counts 9 words, but there are 3.']);
});

test.each([
  ['a.txt', 'a 1 2\nb 3 4\nc 5 6 7', /^a.txt:3: expected a word and 2 numbers/],
  ['a.csv', '1,2\n3,x\n5,6\n7,8', /^a.csv:2: value 2 of the vector is 'x'/],
  ['a.csv', '1,NaN\n3,4\n5,6', /^a.csv:1: value 2 of the vector is 'NaN'/],
  ['a.csv', '1,2,3\n3,4,5\n5,6\n7,8,9', /^a.csv:3: this row has 2 cells/],
  ['a.csv', 'x;y\n1;3.400\n2;1,5\n3;2.5', /^a.csv:2: value 2 of the vector is '3.400'/],
  ['a.jsonl', '[1,2]\n[1,null]', /^a.jsonl:2: value 2 is 'null'/],
  ['a.json', '[\n1,\n2\n]', /^a.json:2: this row is not a JSON/],
  ['a.jsonl', '{"x":[1],"y":[2]}', /--columns/],
  ['a.fvecs', 'plain text here', /not .fvecs/],
  ['a', vecs(Float32Array, points), /set --format/],
  ['a', npy('|O', '1,', Buffer.alloc(8)), /astype/],
  ['a', npy('<f4', '2000000000, 1000', Buffer.alloc(8), 'True'), /truncated/],
])('mistake %# is traced to its place', async (path, content, message) => {
  await expect(read(path, content)).rejects.toThrow(message);
});

test('a damaged file is read or refused, and never crashes the reader', async () => {
  const files = [...TEXTS.map(([, path, text]) => [path, Buffer.from(text)] as const), ...BINARIES];
  const property = fc.asyncProperty(
    fc.constantFrom(...files),
    fc.nat(),
    fc.nat(255),
    fc.nat(),
    async ([path, bytes], at, byte, cut) => {
      const damaged = Buffer.from(bytes).subarray(0, cut % (2 * bytes.length));
      damaged[at % bytes.length] = byte;
      await read(path, damaged).catch((error) => expect(error).toBeInstanceOf(InputError));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 600 });
});

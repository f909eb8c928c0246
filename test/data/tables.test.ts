/** The rules that tables of examples and tables of vectors share, each tried on both. */
import { describe, expect, it } from 'vitest';
import { readDataset } from '../../src/data/dataset.js';
import type { DatasetOptions } from '../../src/data/dataset-options.js';
import type { PointFileOptions } from '../../src/data/vectors/item.js';
import { openPoints } from '../../src/data/vectors/open.js';
import { collect, streamOf } from './helpers.js';

async function examples(content: string | Buffer, options: DatasetOptions = {}, expected = {}) {
  const warnings: string[] = [];
  let description = '';
  const dataset = readDataset(streamOf(content), {
    ...options,
    onWarning: (w) => warnings.push(w),
  });
  dataset.onRead = (line) => (description = line);
  const rows = (await collect(dataset.batches(expected))).flatMap((batch) => batch.examples);
  const [inputs, labels] = [rows.map((row) => row.input), rows.map((row) => row.labels)];
  return { inputs, labels, warnings, description, columns: dataset.columns };
}

async function points(content: string | Buffer, options: PointFileOptions = {}, path = 'a.csv') {
  const warnings: string[] = [];
  const onWarning = (warning: string) => warnings.push(warning);
  const { items, reading } = await openPoints(streamOf(content, 99, path), {
    ...options,
    onWarning,
  });
  const all = await collect(items);
  const [ids, vectors] = [all.map(({ id }) => id), all.map(({ point }) => [...point])];
  return { ids, vectors, warnings, description: reading.description, columns: reading.columns };
}

/** Reads `content` as a model that was trained on `training` would. */
async function after(training: string, content: string, options = {}, inputsOnly?: string) {
  const { columns } = await examples(training, options);
  return examples(content, {}, { columns: JSON.parse(JSON.stringify(columns)), inputsOnly });
}

const jsonLines = (...rows: object[]) => rows.map((row) => JSON.stringify(row)).join('\n');
const warning = (pattern: RegExp) => expect.arrayContaining([expect.stringMatching(pattern)]);
const VECTORS = [
  [0.5, -1, 2],
  [3, 0.25, -4],
];

describe('ids', () => {
  it.each(['item_id', 'movieId', 'USERID', 'Product ID', 'doc.id', 'id_item', '_id', 'sku', ''])(
    '%j is no dimension and no feature',
    async (name) => {
      const table = `${name},a,b,c,label\n1001,0.5,-1,2,x\n1005,3,0.25,-4,y`;
      expect(await points(table)).toMatchObject({ ids: ['1001', '1005'], vectors: VECTORS });
      expect((await examples(table)).inputs).toEqual(VECTORS);
    },
  );

  it('leaves measurements alone whose names only end like an id', async () => {
    const table = 'citric_acid,heat index,paid,label\n0.5,-1,2,x\n3,0.25,-4,y';
    expect((await points(table)).vectors).toEqual(VECTORS);
    expect((await examples(table)).inputs).toEqual(VECTORS);
    expect((await examples('grid,humid,label\n1,20,x\n3,41,y')).inputs[0]).toEqual([1, 20]);
  });

  it('takes the id that does not repeat, and before row numbers', async () => {
    const table = ',user_id,post_id,x,y\n0,7,50,1,2\n1,7,60,3,4\n2,8,70,5,6';
    expect(await points(table)).toMatchObject({ ids: ['50', '60', '70'], columns: ['x', 'y'] });
    const fields = jsonLines({ movieId: 9, v: VECTORS[0] }, { movieId: 4, v: VECTORS[1] });
    expect(await points(fields, {}, 'a')).toMatchObject({ ids: [9, 4], vectors: VECTORS });
  });

  it('does not take a species for an id', async () => {
    expect((await points('x,y,species\n1,2,oak\n3,4,oak\n5,6,elm\n7,8,elm')).ids).toEqual(
      Array(4).fill(undefined),
    );
  });

  it('says when a column with no name may be an id', async () => {
    const { vectors, warnings } = await points('17,0.5,1.5\n4,2.5,0.1\n9,1.5,0.2');
    expect(vectors[0]).toEqual([17, 0.5, 1.5]);
    expect(warnings).toEqual(warning(/--id-column 1/));
  });

  it('keeps ids as values for a model that takes them', async () => {
    const { vectors } = await points('user_id,item_id\n1,2\n3,4', { target: { dimension: 2 } });
    expect(vectors.flat()).toEqual([1, 2, 3, 4]);
  });
});

describe('a vector in one cell', () => {
  it.each<[string, (v: number[]) => string]>([
    ['a list', (v) => `"[${v.join(', ')}]"`],
    ['a list with no quotes', (v) => `[${v.join(', ')}]`],
    ['a NumPy array over two lines', (v) => `"[ ${v[0]}  ${v[1]}\n ${v[2]}. ]"`],
    ['a matrix of one row', (v) => `"[[${v}]]"`],
    ["NumPy's repr", (v) => `"array([${v}], dtype=float32)"`],
    ['NumPy scalars', (v) => `"[${v.map((x) => `np.float32(${x})`).join(', ')}]"`],
    ['a PyTorch tensor', (v) => `"tensor([${v}], device='cuda:0', grad_fn=<MeanBackward1>)"`],
    ['a TensorFlow tensor', (v) => `"tf.Tensor([${v.join(' ')}], shape=(3,), dtype=float32)"`],
    ['a tuple', (v) => `"(${v.join(', ')})"`],
    ['a PostgreSQL array', (v) => `"{${v}}"`],
    ['an R vector', (v) => `"c(${v.join(', ')})"`],
    ['strings', (v) => `"['${v.join("', '")}']"`],
    ['bare commas', (v) => `"${v}"`],
    ['bare spaces', (v) => v.map((x) => x.toExponential(3)).join(' ')],
    ['bare semicolons', (v) => v.join(';')],
    ['bare bars', (v) => v.join('|')],
  ])('is read from %s', async (_, print) => {
    const table = `id,emb,label\n${VECTORS.map((v, i) => `k${i},${print(v)},x\n`).join('')}`;
    expect(await points(table)).toMatchObject({ ids: ['k0', 'k1'], vectors: VECTORS });
    expect(await points(table, {}, 'a.txt')).toMatchObject({ vectors: VECTORS });
    expect((await examples(table)).inputs).toEqual(VECTORS);
    const alone = VECTORS.map(print).join('\n');
    expect((await points(`embedding\n${alone}`)).vectors).toEqual(VECTORS);
    expect((await points(alone)).vectors).toEqual(VECTORS);
  });

  it('is read from a string in JSON Lines', async () => {
    const file = jsonLines(...VECTORS.map((v) => ({ embedding: `[${v}]`, label: 'x' })));
    expect((await points(file, {}, 'a')).vectors).toEqual(VECTORS);
    expect((await examples(file)).inputs).toEqual(VECTORS);
  });

  it('is refused if NumPy shortened it', async () => {
    const table = 'emb,label\n[0.1 0.2 ... 0.9],x\n[0.3 0.1 ... 0.5],y';
    await expect(points(table)).rejects.toThrow(/:2: .*shortened/);
    await expect(examples(table)).rejects.toThrow(/:2: .*shortened/);
  });

  it('is not confused with tokens, which are text', async () => {
    expect((await examples('doc,label\n4 17 9,x\n8 2,y')).inputs).toEqual(['4 17 9', '8 2']);
  });
});

describe('the header', () => {
  it('is not a first row that holds the place of a column', async () => {
    const { labels } = await examples('1\tred\n2\tblue\n2,3\tlinen', { labelColumn: '1' });
    expect(labels).toEqual([['1'], ['2'], ['2', '3']]);
  });

  it('is not a row whose label happens to be a usual name', async () => {
    const table = 'news\ta b\nsport\tc d\ntopic\te f\nnews\tg';
    expect((await examples(table, { labelColumn: 1 })).inputs).toHaveLength(4);
  });

  it('may be the numbers that pandas gives, unless told otherwise', async () => {
    const table = '0,1,2\n0.5,0.25,0\n1.5,0.75,1';
    const read = await examples(table, { labelColumn: '3' });
    expect(read).toMatchObject({ labels: [['0'], ['1']], warnings: warning(/--no-header/) });
    expect((await points(table)).vectors).toHaveLength(2);
    expect((await points(table, { header: false })).vectors).toHaveLength(3);
  });

  it('may stand under names of groups, over units, or within a Markdown fence', async () => {
    const rows = '1,2,a\n3,4,b';
    for (const top of ['Values,,Class\nx,z,label', 'x,z,label\nkg,-,', '```csv\n# x,z,label']) {
      const table = `${top}\n${rows}${top[0] === '`' ? '\n```' : ''}`;
      expect(await points(table)).toMatchObject({ columns: ['x', 'z'], vectors: { length: 2 } });
      expect((await examples(table)).inputs.flat()).toEqual([1, 2, 3, 4]);
    }
  });

  it('may be all there is', async () => {
    for (const header of ['id:1,o', 'id,x,y', 'vector']) {
      expect((await points(header, { header: true })).vectors).toEqual([]);
    }
  });

  it('may be parted by spaces', async () => {
    const read = await points('word x y\na 1 2\nb 3 4', {}, 'a.txt');
    expect(read).toMatchObject({ ids: ['a', 'b'], columns: ['x', 'y'] });
  });

  it('may have rows of very many lines under it', async () => {
    const cell = `"[${Array(1200).fill('0.5').join('\n ')}]"`;
    expect((await examples(`emb,label\n${cell},a\n${cell},b`, {}, {})).inputs[1]).toHaveLength(
      1200,
    );
    expect((await points(`a,${cell}\nb,${cell}`)).ids).toEqual(['a', 'b']);
  });

  it('may come again in files that were joined', async () => {
    expect((await points('x,y\n1,2\nX,Y\n3,4')).vectors.flat()).toEqual([1, 2, 3, 4]);
  });
});

describe('columns are matched by name', () => {
  const training = 'width,height,label\n1,10,tall\n10,1,wide';

  it('in any case and order, among others', async () => {
    expect((await after(training, 'LABEL,age,Height,Width\ntall,5,10,1')).inputs).toEqual([
      [1, 10],
    ]);
    expect((await after(training, '{"height":10,"WIDTH":1}', {}, 'dense')).inputs).toEqual([
      [1, 10],
    ]);
    const target = { dimension: 2, columns: (await points('name,x,y\neast,1,0')).columns };
    expect((await points('Y,name,z,X\n0,q,7,1', { target })).vectors).toEqual([[1, 0]]);
    expect((await points('{"y":0,"x":1}', { target }, 'a')).vectors).toEqual([[1, 0]]);
    expect((await points('y,x\n0,1', { target, columns: ['y', 'x'] })).vectors).toEqual([[1, 0]]);
  });

  it('and one that is missing is named', async () => {
    await expect(after(training, 'height,width_cm,label\n10,1,tall')).rejects.toThrow(
      /:1: there is no column 'width'/,
    );
    await expect(after('title,body,label\na,b,c', 'title,label\na,c')).rejects.toThrow(/'body'/);
    const target = { dimension: 2, columns: ['x', 'y'] };
    await expect(points('x,z\n1,2', { target })).rejects.toThrow(/:1: there is no column 'y'/);
  });

  it('or by place, where a file has no names', async () => {
    expect(await after('label,a,b\nx,1,2', 'y,3,4')).toMatchObject({
      inputs: [[3, 4]],
      labels: [['y']],
    });
    expect((await after('id,a,b,label\n7,1,2,x', '3,4', {}, 'dense')).inputs).toEqual([[3, 4]]);
    expect((await after('x,1,2\ny,3,4', '5,6', { labelColumn: 1 }, 'dense')).inputs).toEqual([
      [5, 6],
    ]);
    const mixed = await after('colour,size,label\nred,1,x', 'blue,2', {}, 'mixed');
    expect(mixed.inputs).toEqual([{ colour: 'blue', size: 2 }]);
  });

  it('and numbers stand for a vector, even if they count from 0', async () => {
    const vectors = 'embedding,label\n"[1, 2]",a\n"[3, 4]",b';
    expect((await after(vectors, '5,6', {}, 'dense')).inputs).toEqual([[5, 6]]);
    const counting = await after('a,b,c,label\n1,2,3,x', '0,1,2\n2,3,4', {}, 'dense');
    expect(counting.inputs[0]).toEqual([0, 1, 2]);
  });

  it('but a lone text may be called anything', async () => {
    expect(await after('review,label\ngood,x', 'summary,label\nbad,y')).toMatchObject({
      inputs: ['bad'],
      warnings: warning(/'summary' in place of the model's 'review'/),
    });
  });
});

describe('inputs of several kinds', () => {
  it('make a record, with null for what is missing', async () => {
    const table =
      'id,note,colour,weight,label\n1,so soft,red,120,a\n2,,red,,a\n3,firm,NA,NA,b\n4,sour,red,7,b';
    expect(await examples(table)).toMatchObject({
      inputs: [
        { note: 'so soft', colour: 'red', weight: 120 },
        { note: null, colour: 'red', weight: null },
        { note: 'firm', colour: null, weight: null },
        { note: 'sour', colour: 'red', weight: 7 },
      ],
      description:
        "Read data.txt as CSV with a header: labels 'label'; text 'note'; categories 'colour'; numbers 'weight'; id 'id'.",
    });
  });

  it('keep categories apart that have the same values', async () => {
    const { inputs } = await examples('a,b,label\nyes,no,x\nno,yes,y\nyes,no,x\nno,yes,y');
    expect(inputs[0]).toEqual({ a: 'yes', b: 'no' });
  });

  it('take numbers as categories when told to', async () => {
    const options = { categoryColumns: ['zip'], featureColumns: ['age'] };
    const { inputs } = await examples('zip,age,label\n02134,30,x\n75.0,4,y', options);
    expect(inputs).toEqual([
      { zip: '02134', age: 30 },
      { zip: '75', age: 4 },
    ]);
  });

  it('keep the other columns when only categories are chosen', async () => {
    const { inputs } = await examples('zip,age,label\n75,4,y', { categoryColumns: ['zip'] });
    expect(inputs).toEqual([{ zip: '75', age: 4 }]);
  });

  it('take a column of numbers and codes for words', async () => {
    const table = 'ticket,age,label\nA/5 21,1,x\nPC 17,2,y\n310,3,x\n113,4,y\n373,5,x';
    expect((await examples(table)).inputs[2]).toEqual({ ticket: '310', age: 3 });
  });

  it('may be numbers alone, with gaps', async () => {
    const inputs = [
      [1, null],
      [null, 4],
    ];
    expect((await examples('a,b,label\n1,,x\n?,4,y')).inputs).toEqual(inputs);
    expect((await examples('{"a":1,"b":NaN,"label":"NaN"}\n{"b":4}')).inputs).toEqual(inputs);
  });

  it('leave out other forms of the labels', async () => {
    expect(await examples('sentence,label,label_text\nfine,1,good\ndull,0,bad')).toMatchObject({
      inputs: ['fine', 'dull'],
      warnings: warning(/:1: left out 'label_text'/),
    });
    const row = { uid: 'a', title: 'Red', content: 'wool', target_ind: [4, 9], target_rel: [1, 1] };
    expect(await examples(jsonLines(row))).toMatchObject({
      inputs: ['Red wool'],
      labels: [['4', '9']],
    });
  });
});

describe('numbers', () => {
  it('may have a currency or a percent sign', async () => {
    expect((await points('a;b\n1,5 €;25%\n$2;−50 %')).vectors.flat()).toEqual([1.5, 0.25, 2, -0.5]);
  });

  it.each<[string, string[], number[], boolean?]>([
    [
      ',',
      ['(45.20)', '45.20', '($1,200.50)', '$(3)', '7.5-', '(50%)'],
      [-45.2, 45.2, -1200.5, -3, -7.5, -0.5],
    ],
    [',', ['(4)', '(12)'], [-4, -12]],
    [';', ['(1,5)', '2,5', '(1.200,50 €)'], [-1.5, 2.5, -1200.5]],
    [',', ['$950', '$1,200', '$12,500'], [950, 1200, 12500]],
    ['\t', ['1.5', '1,200', '1,200,300'], [1.5, 1200, 1200300]],
    [';', ['1,5', '1.200', '1 200', '1\u00a0200,5', "1'200"], [1.5, 1200, 1200, 1200.5, 1200]],
    [',', ['1.200', '950'], [1.2, 950]],
    [',', ['1,200', '12,500'], [1200, 12500], true],
    ['\t', ['950', '1,234'], [950, 1234], true],
    [';', ['950', '1.200'], [950, 1200], true],
    [';', ['1,234', '2,500'], [1.234, 2.5], true],
    ['\t', ['2', '1.125'], [2, 1.125], true],
  ])('parted by %j are read from %j', async (delimiter, cells, values, doubtful = false) => {
    const rows = [['amount', 'label'], ...cells.map((cell) => [`"${cell}"`, 'a'])];
    const table = rows.map((row) => row.join(delimiter)).join('\n');
    const { inputs, warnings } = await examples(table);
    expect(inputs.flat()).toEqual(values);
    expect(warnings).toEqual(doubtful ? [expect.stringMatching(/:1: read '.*' as /)] : []);
    expect((await points(table)).vectors.flat()).toEqual(values.map(Math.fround));
  });

  it('in brackets are tuples where each has a comma', async () => {
    expect((await examples('at,label\n"(1,200)",a\n"(3,4)",b')).inputs.flat()).toEqual([
      1, 200, 3, 4,
    ]);
  });

  it('are refused where a mark may separate thousands, and the column has both', async () => {
    await expect(points('a;b\n1,5;2\n2.5;1\n1.200;3')).rejects.toThrow(/:4: .*thousands/);
  });
});

describe('JSON that is not a row to a line', () => {
  const rows = ['a "b" ], {c', 'd\\', 'é'].map((text, i) => ({ text, labels: [`l${i}`, 'x,y'] }));

  it.each([
    ['an array on one line', JSON.stringify(rows)],
    ['an indented array', JSON.stringify(rows, null, 2)],
    ['an array of lines', `[${rows.map((row) => JSON.stringify(row)).join(',\r\n')}]\n`],
    [
      'arrays that were joined',
      `${JSON.stringify(rows.slice(0, 2))}\n${JSON.stringify([rows[2]])}`,
    ],
    ['indented objects', rows.map((row) => JSON.stringify(row, null, 1)).join('\n')],
  ])('gives examples: %s', async (_, file) => {
    expect(await examples(file)).toMatchObject({
      inputs: rows.map(({ text }) => text),
      labels: rows.map(({ labels }) => labels),
    });
  });

  it.each([0, 2])('gives points, indented by %i', async (indent) => {
    const read = (value: unknown) => points(JSON.stringify(value, null, indent), {}, 'a');
    expect((await read(VECTORS)).vectors).toEqual(VECTORS);
    const named = VECTORS.map((vector, id) => ({ id: id + 5, vector }));
    expect(await read(named)).toMatchObject({ ids: [5, 6], vectors: VECTORS });
  });

  it('keeps every row of a line that is longer than a batch', async () => {
    const many = Array.from({ length: 3000 }, (_, i) => ({ text: `text number ${i}`, label: 'a' }));
    expect((await examples(JSON.stringify(many))).inputs).toEqual(many.map(({ text }) => text));
  });
});

describe('labels', () => {
  const places = [['1'], ['0'], ['1', '2']];
  const rows = [
    [0, 1, 0],
    [1, 0, 0],
    [0, 1, 1],
  ];

  it('may be multi-hot', async () => {
    const file = jsonLines(...rows.map((labels) => ({ text: 'a', labels })));
    expect(await examples(file)).toMatchObject({
      labels: places,
      warnings: warning(/--no-multi-hot/),
    });
    expect((await examples(file, { multiHot: false })).labels[0]).toEqual(['0', '1']);
    const table = `text,labels\n${rows.map((row) => `a,[${row.join('. ')}.]\n`).join('')}`;
    expect((await examples(table)).labels).toEqual(places);
    await expect(examples(`${file}\n{"text":"a","labels":[1,0]}`)).rejects.toThrow(/:4: .* not 3/);
  });

  it('that differ only in case are warned of', async () => {
    expect((await examples('text,label\na,Food\nb,food')).warnings).toEqual(
      warning(/'Food' and 'food'/),
    );
  });

  it('are names when lists of 0 and 1 differ in length', async () => {
    const file = jsonLines({ text: 'a', labels: [0, 1] }, { text: 'b', labels: [1] });
    expect((await examples(file)).labels).toEqual([['0', '1'], ['1']]);
  });

  it('may have one column each', async () => {
    const table = `id,comment,rude,spam,odd\n${rows.map((row, i) => `${i},a b,${row}\n`).join('')}`;
    const labels = [['spam'], ['rude'], ['spam', 'odd']];
    expect(await examples(table)).toMatchObject({ labels, warnings: warning(/--label-columns/) });
    expect((await after(table, 'Odd,spam,rude,comment\n1,0,0,c')).labels).toEqual([['odd']]);
    const chosen = await examples(table, { labelColumns: ['rude', 'odd'], textColumns: [2] });
    expect(chosen.labels).toEqual([[], ['rude'], ['odd']]);
    const numbers = await examples('smokes,age,Class1,Class2\n1,30,0,1\n0,41,1,1');
    expect(numbers.inputs[0]).toEqual([1, 30]);
    await expect(examples(`${table}9,c,2,0,0`, { labelColumn: 'rude,odd' })).rejects.toThrow(
      /:5: '2'/,
    );
  });

  it.each(['x', 'X', '✓', 'yes', '1'])('may be marked with %s, and blank otherwise', async (x) => {
    const table = `headline,sport,law,rare\na b,${x},,\nc d,,${x},\ne f,${x},${x},`;
    const labels = [['sport'], ['law'], ['sport', 'law']];
    expect(await examples(table)).toMatchObject({ labels, inputs: ['a b', 'c d', 'e f'] });
    expect((await after(table, `headline,sport,law,rare\ng,,,${x}`)).labels).toEqual([['rare']]);
  });

  it.each([
    'label,label2,label3',
    'tag1,tag2,tag3',
    'Tag,Tag,Tag',
    'tags/0,tags/1,tags/2',
    'topic_1,topic_2,topic_3',
    'primary_category,secondary_category,other_category',
  ])('may be named in the columns %s', async (header) => {
    const table = `headline,${header}\na b,sport,,\nc d,law,eu,NA\ne f,law,tech,eu`;
    const read = {
      inputs: ['a b', 'c d', 'e f'],
      labels: [['sport'], ['law', 'eu'], ['law', 'tech', 'eu']],
    };
    expect(await examples(table)).toMatchObject(read);
    expect(await after(table, table)).toMatchObject(read);
  });

  it('may take fewer or more columns than in training, unless they were left out', async () => {
    const [two, three] = ['text,tag1,tag2\na,p,q', 'text,tag1,tag2,tag3\na,p,q,r'];
    expect((await after(two, three)).labels).toEqual([['p', 'q', 'r']]);
    expect((await after(three, two)).labels).toEqual([['p', 'q']]);
    expect((await after(three, three, { labelColumns: ['tag1', 'tag3'] })).labels).toEqual([
      ['p', 'r'],
    ]);
    expect((await after(three, 'text\nb', {}, 'dense')).inputs).toEqual(['b']);
  });

  it('are not taken from scores, or from tags beside a label', async () => {
    expect((await examples('x,class,class2\n1,a,0.5')).labels).toEqual([['a']]);
    expect((await examples('tag1,tag2,label\np,q,a')).labels).toEqual([['a']]);
  });

  it('are the same as 1.0 and as 1, but codes keep their zeros', async () => {
    expect((await examples('text,label\na,1.0\nb,2\nc,\nd,NA')).labels).toEqual([
      ['1'],
      ['2'],
      [],
      [],
    ]);
    expect((await examples('text;label\na;1,0\nb;2,0')).labels).toEqual([['1'], ['2']]);
    const codes = await examples('text,label\na,250.0\nb,250.01\nc,007');
    expect(codes.labels.flat()).toEqual(['250.0', '250.01', '007']);
    expect((await examples('text,label\na,EU\nb,NA')).labels.flat()).toEqual(['EU', 'NA']);
  });
});

describe('a row of totals', () => {
  const table = 'name,x,y\na,1,2.5\nb,3,4\n';

  it.each([
    'Total,4,6.5',
    'Grand total:,4.0,6.50',
    'SUM,4,',
    'Average,2,3.25',
    'Total,,',
    'Total,9,9',
  ])('%j is not a point', async (row) => {
    expect(await points(table + row)).toMatchObject({
      ids: ['a', 'b'],
      warnings: warning(/:4: skipped/),
    });
  });

  it('is not an example', async () => {
    expect((await examples('x,z,label\n1,2,a\n3,4,b\n4,6,Total')).labels.flat()).toEqual([
      'a',
      'b',
    ]);
    expect((await examples('id,x,label\n1,2,a\n2,4,b\nTotal,9,')).inputs).toEqual([[2], [4]]);
  });

  it('may close each section', async () => {
    const sections = `${table}Subtotal,4,6.5\nc,1,1\nd,2,1\nSubtotal,3,2\nTotal,7,8.5`;
    expect((await points(sections)).ids).toEqual(['a', 'b', 'c', 'd']);
  });

  it('is told from the word and the company', async () => {
    expect(await points(`${table}total,0.5,7`)).toMatchObject({
      ids: ['a', 'b', 'total'],
      warnings: [],
    });
    expect((await points(`${table}Total,0.5,7`)).warnings).toEqual(warning(/read 'Total' as data/));
    expect((await examples('text,label\na,x\nb,y\nTotal,oil')).inputs).toHaveLength(3);
  });
});

describe('lines', () => {
  it('of libsvm may have a comment straight after a value', async () => {
    expect(await examples('C# 1:0.5#why 2:1\nF# 2:1# not')).toMatchObject({
      inputs: [
        { ids: [1], values: [0.5] },
        { ids: [2], values: [1] },
      ],
      labels: [['C#'], ['F#']],
    });
  });

  it('of fastText may have commas after labels, or quotes around them', async () => {
    expect(await examples('__label__a one\n__label__a, __label__b,__label__c two')).toMatchObject({
      labels: [['a'], ['a', 'b', 'c']],
      warnings: warning(/:2: read 'a,' as the label 'a'/),
    });
    expect(await examples('__label__a one\n"__label__b two, ""three"""')).toMatchObject({
      inputs: ['one', 'two, "three"'],
      labels: [['a'], ['b']],
      warnings: warning(/:2: .*quotes/),
    });
  });

  it('of text may start with a brace', async () => {
    const lines = ['{"error": 500} came back', 'prune the roses'];
    expect((await examples(lines.join('\n'), {}, { inputsOnly: 'text' })).inputs).toEqual(lines);
    expect((await examples(`${lines[0]} __label__a`)).inputs).toEqual([lines[0]]);
  });
});

describe('other formats', () => {
  const zip = (entry: string) => `PK\x03\x04${'\0'.repeat(26)}${entry}`;

  it.each([
    [`${'% note\n'.repeat(99)}@RELATION iris\n@attribute a real\n@data\n1,2`, /ARFF/],
    [zip('arr_0.npy'), /NumPy \.npz.*zipfile/],
    [zip('indices.npy'), /SciPy sparse/],
    [zip('[Content_Types].xml'), /Excel workbook \(\.xlsx\).*CSV/],
    ['PAR1\x15\x04\x15', /Parquet.*read_parquet/],
    ['\xba\x16\x4f\x2f\x0c\0\0\0', /fastText \.bin.*\.vec/],
  ])('are named, whatever the file is called: %#', async (start, message) => {
    const bytes = Buffer.from(start, 'latin1');
    await expect(examples(bytes)).rejects.toThrow(message);
    for (const path of ['a', 'a.csv'])
      await expect(points(bytes, {}, path)).rejects.toThrow(message);
  });

  it('are not seen in text that starts alike', async () => {
    expect((await examples('PAR1 is a gene __label__a')).inputs).toEqual(['PAR1 is a gene']);
  });
});

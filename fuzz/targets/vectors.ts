/** Files of vectors and documents, as `slide index` and `slide search` read them. */
import assert from 'node:assert/strict';
import { ExactIndex } from '../../src/ann.js';
import { FORMATS } from '../../src/data/vectors/item.js';
import { fillIndex, type LoadOptions, openForIndex } from '../../src/data/vectors/load.js';
import { openPoints } from '../../src/data/vectors/open.js';
import { damagedStream } from '../lib/mutate-bytes.js';
import { orRefusal } from '../lib/own-errors.js';
import type { Run, Trial } from '../lib/target.js';

const join = (...parts: (string | ArrayBufferView)[]): Buffer =>
  Buffer.concat(
    parts.map((part) =>
      typeof part === 'string' ? Buffer.from(part, 'latin1') : Buffer.from(part.buffer),
    ),
  );

function npy(type: string, shape: string, values: ArrayBufferView, byColumn = 'False'): Buffer {
  const header = `{'descr': '${type}', 'fortran_order': ${byColumn}, 'shape': (${shape}), }\n`;
  return join('\x93NUMPY\x01\0', Uint16Array.of(header.length), header, values);
}

const TWO = Int32Array.of(2);
const FLOATS = Float32Array.of(0.5, -1);
const FILES: [string, Buffer][] = [
  ['a.fvecs', join(TWO, FLOATS, TWO, FLOATS)],
  ['a.bvecs', join(TWO, 'ab', TWO, 'cd')],
  ['a.ivecs', join(TWO, Int32Array.of(1, 2), TWO, Int32Array.of(3, 4))],
  ['a', npy('<f4', '2, 2', Float32Array.of(1, 2, 3, 4))],
  ['a.npy', npy('>i8', '2, 2', BigInt64Array.of(1n, 2n, 3n, 4n), 'True')],
  ['a', npy('<f2', '1, 2, 2', Uint16Array.of(0x3c00, 0xc100, 1, 0x7bff))],
  ['a.bin', join('2 2\nking ', FLOATS, '\nqueen ', FLOATS)],
  ['a.vec', join('3 2\nthe 1 2\n. . . 3 4\nof 0.5 6\n')],
  ['a', join('king 3 4\nqueen 4 3\napple -4 3\n')],
  ['a', join('x y\n1.5 2\n3 4e1\n5 6\n')],
  ['a.csv', join(',movieId,x,y,label\n0,7,1,2.5,a\n1,9,3,4,b\nTotal,,4,6.5,\n')],
  ['a', join('name;x;y\na;1,5;2\nb;3;4\n')],
  ['a.csv', join('id,text,vector\na,one two,"[0.1 0.2\n 3.]"\nb,three,"tensor([1., 2., 3.])"\n')],
  ['a', join('{"id":1,"text":"one two","vector":[1,2]}\n{"id":"b","text":"x","vector":[3,4]}\n')],
  ['a.jsonl', join('[1,2]\n[0.5,4]\n')],
  ['a.txt', join('One fish, two fish\n\n[1] red fish\n')],
  ['a', join('PK\x03\x04', '\0'.repeat(26), 'arr_0.npy')],
];

function someOptions(trial: Trial): LoadOptions {
  const column = () => trial.pick(['1', '2', '9', 'id', 'x', 'vector', 'text']);
  const choices: LoadOptions[] = [
    { format: trial.pick(FORMATS) },
    { metric: 'jaccard' },
    { metric: trial.pick(['jaccard', 'hamming', 'euclidean']) },
    { delimiter: trial.pick([',', '\t', ' ']) },
    { header: trial.chance(0.5) },
    { idColumn: column() },
    { columns: [column(), column()].slice(trial.below(2)) },
  ];
  const options = Object.assign({}, ...choices.filter(() => trial.chance(0.05)));
  trial.note(JSON.stringify(options));
  return { ...options, onWarning() {} };
}

export function prepare(): Run {
  return async (trial) => {
    const [path, file] = trial.pick(FILES);
    const damaged = () => damagedStream(trial, path, file, trial.pick(FILES)[1]);
    let index: ExactIndex | undefined;
    await orRefusal(trial, async () => {
      const [source, options] = [damaged(), someOptions(trial)];
      const loaded = await openForIndex(source, options);
      const { space, reading } = loaded;
      index = new ExactIndex(space);
      await fillIndex(index, loaded);
      if (trial.chance(0.5)) return;
      const target = { dimension: space.dimension, columns: reading.columns };
      const sets = space.metric === 'jaccard';
      const queries = await openPoints(damaged(), { ...someOptions(trial), sets, target });
      let left = 5;
      for await (const { point } of queries.items) {
        if (left-- > 0)
          assert(!Number.isNaN(index.search(point, 1)[0].distance), 'a distance is NaN');
      }
    });
    index?.dispose();
  };
}

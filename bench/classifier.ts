/** The classifier's defaults against Omikuji. Both train on two threads, and answer on one. */
import { SparseClassifier } from '../src/classifier.js';
import {
  citeULikeExamples,
  exportLabelled,
  hideNames,
  type Labelled,
  trainOn,
  wordNetExamples,
} from './lib/labelled.js';
import { median, options, type Row, saveResult } from './lib/part.js';
import { hasPythonPeer, type PythonPeer, startPython } from './lib/peers.js';
import { eachOf, inTurns, ratio, type Side } from './lib/turns.js';

const THREADS = 2;
/** Omikuji's default, and its best setting by validation in the part `specialists`. */
const OMIKUJI = { default: { branches: 2, depth: 20 }, 'wide trees': { branches: 100, depth: 3 } };
/** One in so many test rows is timed. */
const TIMED_EVERY = 5;

type Trees = keyof typeof OMIKUJI;

const tables = { classifier: [] as Row[], 'classifier-details': [] as Row[] };

/** The mean gap between confidence and precision, over tenths of confidence from 0.1 up. */
function calibrationError(classifier: SparseClassifier, { test }: Labelled): number {
  const gaps = new Float64Array(10);
  let count = 0;
  classifier
    .predictAll(
      test.map(({ input }) => input),
      undefined,
      { threshold: 0.1 },
    )
    .forEach((predictions, row) => {
      const truth = test[row].labels.map(String);
      for (const { label, confidence } of predictions) {
        gaps[Math.min(9, Math.floor(10 * confidence!))] +=
          confidence! - Number(truth.includes(label));
        count++;
      }
    });
  return gaps.reduce((sum, gap) => sum + Math.abs(gap), 0) / count;
}

async function detailsOf(task: Labelled, classifier: SparseClassifier, bytes: number) {
  const metrics = await classifier.evaluate(task.test);
  const packed = classifier.toBytes({ quantize: true });
  const quantized = SparseClassifier.fromBytes(packed);
  const row = {
    Task: task.name,
    'P@1': metrics.precisionAt1,
    'P@1, network alone': (await classifier.evaluate(task.test, { rerank: false })).precisionAt1,
    'P@5': metrics.precisionAt5,
    'nDCG@5': metrics.ndcgAt5,
    'Micro F1': metrics.microF1,
    'Calibration error': calibrationError(classifier, task),
    'Quantized P@1': (await quantized.evaluate(task.test)).precisionAt1,
    'Quantized size': packed.length / bytes,
  };
  quantized.dispose();
  tables['classifier-details'].push(row);
  return row;
}

/** Omikuji gets the rows that the classifier's first training made of the inputs. */
async function trainInTurns(task: Labelled, kinds: Trees[]) {
  let last: Awaited<ReturnType<typeof trainOn>> | undefined;
  let folder: string | undefined;
  const peers = new Map<Trees, PythonPeer>();
  const sides: Record<string, Side> = {
    async ours() {
      last?.classifier.dispose();
      return (last = await trainOn(task, { threads: THREADS })).seconds;
    },
  };
  for (const kind of hasPythonPeer('omikuji') ? kinds : []) {
    sides[kind] = async () => {
      if (!peers.has(kind)) {
        const { classifier, report } = last!;
        folder ??= exportLabelled(task, report.features, (inputs) => classifier.encode(inputs));
        const job = { peer: 'omikuji', settings: OMIKUJI[kind], folder, threads: THREADS };
        peers.set(kind, await startPython('specialists', job));
      }
      return peers.get(kind)!.call('train');
    };
  }
  const training = await inTurns(sides, { rounds: 3, warmUp: false });
  return { training, classifier: last!.classifier, peers };
}

async function compare(task: Labelled, kinds: Trees[]): Promise<void> {
  const { training, classifier, peers } = await trainInTurns(task, kinds);
  const file = classifier.toBytes();
  const precision = (await detailsOf(task, classifier, file.length))['P@1'];
  classifier.dispose();

  const alone = SparseClassifier.fromBytes(file, { threads: 1 });
  const timed = task.test.filter((_, row) => row % TIMED_EVERY === 0);
  const sides: Record<string, Side> = {
    ours: eachOf(timed, ({ input }) => alone.predict(input, 1)),
  };
  const models = [{ side: 'ours', name: 'tfjs-slide', precision, bytes: file.length }];
  for (const [side, peer] of peers) {
    const { version, bytes } = await peer.call<{ version: string; bytes: number }>('finish');
    const answer = (every: number) =>
      peer.call<{ precision: number; seconds: number }>('answer', 'test', every);
    const { precision } = await answer(1);
    models.push({ side, name: `Omikuji ${version}, ${side}`, precision, bytes });
    sides[side] = async () => (await answer(TIMED_EVERY)).seconds;
  }
  const queries = await inTurns(sides, { rounds: 3 });
  alone.dispose();
  for (const peer of peers.values()) await peer.close();

  for (const { side, name, precision, bytes } of models) {
    const lead = (times: typeof queries) =>
      side === 'ours' ? null : ratio(times[side], times.ours);
    tables.classifier.push({
      Task: task.name,
      Method: name,
      'P@1': precision,
      'Training (s)': median(training[side]),
      'Our lead in training': lead(training),
      'Query (µs)': 1e6 * median(queries[side]),
      'Our lead in queries': lead(queries),
      'Model (MB)': bytes / 1e6,
    });
  }
}

const citeULike = await citeULikeExamples();
if (citeULike) await compare(citeULike, ['default', 'wide trees']);

// Three trainings of the wide trees on WordNet take as long as all the rest of this part.
const wordNet = wordNetExamples();
const hidden = { ...hideNames(wordNet), name: 'WordNet, names hidden' };
await compare(hidden, options.long ? ['default', 'wide trees'] : ['default']);
const { classifier } = await trainOn(wordNet);
await detailsOf(wordNet, classifier, classifier.toBytes().length);
saveResult('classifier', tables);

/** Draws a neuron for each input from the softmax of its logits. */
import { crc32 } from '../../base/crc32.js';
import { Random } from '../../base/random.js';
import { emptyTopK, type TopK } from '../../retrieval/retrieval.js';
import { type Batch, sliceBatch } from '../../vectors/batch.js';
import { LONGEST_SEARCH } from '../finders.js';
import { drawFromList } from './from-list.js';
import { HashedDraw } from './hashed-draw.js';
import { Leaders } from './leaders.js';
import { type SampleOptions, sampleSettings } from './options.js';
import type { Scorer } from './scorer.js';

/** Logits held at once. */
const MOST_LOGITS = 1 << 22;

export function drawIds(scorer: Scorer, x: Batch, options: SampleOptions): Int32Array {
  const { units } = scorer;
  const settings = sampleSettings(options, units);
  const { temperature, topK, topP, seed, exact } = settings;
  const greedy = temperature === 0 || topK === 1;
  const fromAll = !greedy && topK === units;
  const searches = !exact && scorer.atLeast !== undefined && LONGEST_SEARCH * units >= 1;
  // The length of the list that each row starts from.
  const length = greedy || (fromAll && searches) ? 1 : topK;

  const drawn = new Int32Array(x.rows);
  const step = Math.ceil(MOST_LOGITS / length);
  for (let first = 0; first < x.rows; first += step) {
    const part = sliceBatch(x, first, Math.min(x.rows, first + step));
    const { ids, scores } =
      fromAll && !searches
        ? { ids: undefined, scores: scorer.logits(part) }
        : scorer.best(part, length, !searches);
    for (let row = 0; row < part.rows; row++) {
      const input = sliceBatch(part, row, row + 1);
      const random = randomFor(seed, first + row, input.values);
      const logits = scores.subarray(row * length, (row + 1) * length);
      if (fromAll && searches && Number.isFinite(logits[0])) {
        const best = { id: ids![row], logit: logits[0] };
        const leaders = new Leaders(scorer, input, temperature, best);
        drawn[first + row] = new HashedDraw(scorer, input, leaders, random).fromNucleus(topP);
      } else {
        const place = drawFromList(logits, greedy ? { temperature: 1, topP } : settings, random);
        drawn[first + row] = ids ? ids[row * length + place] : place;
      }
    }
  }
  return drawn;
}

/** The same for logits that are all known: [rows × units]. */
export function drawFromLogits(
  values: Float32Array,
  units: number,
  options: SampleOptions,
): Int32Array {
  const best = ({ rows, values }: Batch, k: number): TopK => {
    const lists = emptyTopK(rows, k);
    for (let row = 0; row < rows; row++) {
      const logits = values.subarray(row * units, (row + 1) * units);
      const bar = logits.slice().sort()[units - k];
      const above: number[] = [];
      const tied: number[] = [];
      logits.forEach((logit, id) => logit >= bar && (logit > bar ? above : tied).push(id));
      const ids = above.concat(tied).slice(0, k);
      ids.sort((a, b) => logits[b] - logits[a] || a - b);
      lists.ids.set(ids, row * k);
      lists.scores.set(
        ids.map((id) => logits[id]),
        row * k,
      );
    }
    return lists;
  };
  const scorer: Scorer = {
    units,
    best,
    logits: (x) => x.values,
    logitsOf: (x, ids) => Float32Array.from(ids, (id) => x.values[id]),
  };
  return drawIds(scorer, { rows: values.length / units, values }, options);
}

/** With the seed alone, every step of a generation would favour the same few neurons. */
function randomFor(seed: number, row: number, input: Float32Array): Random {
  const bytes = new Uint8Array(input.buffer, input.byteOffset, input.byteLength);
  return new Random(seed, `draw ${row} ${crc32(bytes)}`);
}

/**
 * Draws a neuron for each input from the softmax of its logits: the one with the largest logit /
 * temperature + Gumbel noise. The noise is a function of the seed and the neuron, so a search and an
 * exact pass make the same draw.
 */
import { crc32 } from '../../base/crc32.js';
import { mix } from '../../hash/mix.js';
import type { Inputs } from '../../retrieval/retrieval.js';
import { sliceBatch, sliceIdRows } from '../../vectors/batch.js';
import { LONGEST_SEARCH } from '../finders.js';
import { countOf, idsOf, inEveryRow, isAllowed, restrictLogits } from '../restriction.js';
import { logSumExp } from '../softmax.js';
import { drawFromList, type Logits } from './from-list.js';
import { type SampleOptions, type SampleSettings, sampleSettings } from './options.js';
import type { Scorer } from './scorer.js';
import { Survey, type Verdict } from './survey.js';

/** Logits held at once, and rows searched at once. */
const MOST_LOGITS = 1 << 22;
const SEARCHED = 64;
/** How far under the first draw each look goes, in temperatures, while the nucleus's edge is unclear. */
const DEPTHS = [1, 3, 5, 7, 9, 12];
/** The top k of so few are found as soon as a draw is. */
const SHORT_LIST = 8;
/** The largest standard error of `logTotals`, and how deep its looks go. */
const TOTAL = { error: 0.02, depths: [3, 5] };
/** The temperatures that the kernel takes. */
const [COLDEST, HOTTEST] = [1e-30, 1e30];

/** `firstRow` is the place of `x` in a batch that is drawn in parts, which then change no draw. */
export function drawIds(
  scorer: Scorer,
  x: Inputs,
  options: SampleOptions,
  firstRow = 0,
): Int32Array {
  const { units } = scorer;
  const settings = sampleSettings(options, units, x.rows);
  const { allowed, exclude, exact } = settings;
  const few = allowed && countOf(allowed) <= LONGEST_SEARCH * units;
  const searching = scorer.search && !exact && !few;
  const step = searching ? SEARCHED : Math.ceil(MOST_LOGITS / units);
  const drawn = new Int32Array(x.rows);
  for (let first = 0; first < x.rows; first += step) {
    const end = Math.min(x.rows, first + step);
    const seeds = new Int32Array(end - first).map((_, i) =>
      seedFor(settings.seed, firstRow + first + i, sliceBatch(x, first + i, first + i + 1)),
    );
    const own = { ...settings, exclude: exclude && sliceIdRows(exclude, first, end) };
    const part = new Draws(scorer, sliceBatch(x, first, end), own, seeds);
    drawn.set(searching ? part.bySearch() : part.exactly(few ? idsOf(allowed) : undefined), first);
  }
  return drawn;
}

/** The same for logits that are all known: [rows × units]. */
export function drawFromLogits(
  all: Float32Array,
  units: number,
  options: SampleOptions,
  firstRow = 0,
): Int32Array {
  const logits: Scorer['logits'] = ({ rows, values }, ids) =>
    ids
      ? new Float32Array(rows * ids.length).map(
          (_, at) => values[Math.floor(at / ids.length) * units + ids[at % ids.length]],
        )
      : values.slice();
  return drawIds({ units, logits }, { rows: all.length / units, values: all }, options, firstRow);
}

/** Each input's log Σ exp(logit). */
export function logTotals(scorer: Scorer, x: Inputs): Float32Array {
  return new Float32Array(x.rows).map((_, row) => {
    const input = sliceBatch(x, row, row + 1);
    const seed = seedFor(0, 0, input);
    for (const depth of scorer.search ? TOTAL.depths : []) {
      const [list] = scorer.search!.noisy(input, {
        temperature: 1,
        seeds: Int32Array.of(seed),
        depth,
      });
      const total = list && new Survey(list, { temperature: 1, seed, depth }).logTotal();
      if (total && total.error <= TOTAL.error) return total.value;
    }
    return logSumExp(scorer.logits(input));
  });
}

/** With the seed alone, every step of a generation would favour the same few neurons. */
function seedFor(seed: number, row: number, { values }: Inputs): number {
  const bytes = new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
  const parts = [seed / 2 ** 32, seed, row, crc32(bytes)];
  return parts.reduce((hash, part) => mix(hash + (part | 0)), 1);
}

/** The draws for some inputs, each with its seed. */
class Draws {
  constructor(
    private readonly scorer: Scorer,
    private readonly x: Inputs,
    private readonly settings: SampleSettings,
    private readonly seeds: Int32Array,
  ) {}

  /** Scores these neurons, or all. */
  exactly(ids?: Int32Array): Int32Array {
    const { seeds, settings } = this;
    const lists = this.restricted(ids);
    return seeds.map((seed, row) => drawFromList(lists[row], settings, seed));
  }

  bySearch(): Int32Array {
    const { scorer, settings, seeds } = this;
    const { temperature, topK, topP, minP } = settings;
    if (temperature === 0 || topK <= SHORT_LIST) return this.fromTheBest();
    const whole = topK === scorer.units;
    const first = this.look(whole && topP === 1 && minP === 0 ? 0 : DEPTHS[0]);
    return seeds.map((_, row) => {
      let { id } = first[row];
      if (id !== undefined) return id;
      const alone = this.row(row);
      // Only its betters can push a draw out of the top k, but a nucleus depends on all k.
      if (!whole) return alone.fromTheBest(topP === 1 ? first[row].logit : undefined)[0];
      for (const depth of DEPTHS.slice(1)) id ??= alone.look(depth)[0].id;
      return id ?? alone.exactly()[0];
    });
  }

  private row(row: number): Draws {
    const { scorer, x, settings, seeds } = this;
    const exclude = settings.exclude && sliceIdRows(settings.exclude, row, row + 1);
    const input = sliceBatch(x, row, row + 1);
    return new Draws(scorer, input, { ...settings, exclude }, seeds.subarray(row, row + 1));
  }

  private best(k: number, least?: number): Required<Logits>[] {
    const { allowed, exclude, logitBias } = this.settings;
    const leastScore = least === undefined ? least : least - 1e-4 * (1 + Math.abs(least));
    const { ids, scores } = this.scorer.search!.best(this.x, k, {
      allowed,
      exclude,
      logitBias,
      leastScore,
    });
    return Array.from(this.seeds, (_, row) => ({
      ids: ids.subarray(row * k, (row + 1) * k),
      logits: scores.subarray(row * k, (row + 1) * k),
    }));
  }

  /** Draws from the top k, of which those under the `least` logit may be missing. */
  private fromTheBest(least?: number): Int32Array {
    const { settings, seeds } = this;
    const lists = this.best(settings.temperature === 0 ? 1 : settings.topK, least);
    // Only an exact pass can tell a row in which all is banned from one that overflowed.
    return seeds.map((seed, row) =>
      lists[row].ids[0] < 0 ? this.row(row).exactly()[0] : drawFromList(lists[row], settings, seed),
    );
  }

  /** What a noisy list of this depth says of each row's draw. */
  private look(depth: number): Verdict[] {
    const { scorer, x, settings, seeds } = this;
    const { allowed, minP, logitBias } = settings;
    const temperature = Math.min(HOTTEST, Math.max(COLDEST, settings.temperature));
    // The table knows nothing of a `logitBias`, so those neurons are left out of it and scored apart.
    const apart = logitBias && (this.restricted(logitBias.ids) as Required<Logits>[]);
    const exclude = logitBias
      ? inEveryRow(logitBias.ids, x.rows, settings.exclude)
      : settings.exclude;
    const tops = minP > 0 ? this.best(1) : undefined;
    const lists = scorer.search!.noisy(x, { temperature, seeds, depth, allowed, exclude });
    return lists.map((list, row) => {
      const least = tops ? tops[row].logits[0] + temperature * Math.log(minP) : -Infinity;
      const survey =
        list && new Survey(list, { temperature, seed: seeds[row], depth }, apart?.[row]);
      return survey?.draw(settings, scorer.units, least) ?? {};
    });
  }

  /** Each row's logits for these neurons, which rise, or for all, once the restrictions have applied. */
  private restricted(ids?: Int32Array): Logits[] {
    const { scorer, x, settings } = this;
    const { allowed, exclude, logitBias } = settings;
    const all = scorer.logits(x, ids);
    const length = all.length / x.rows;
    const added = new Map(
      ids && Array.from(logitBias?.ids ?? [], (id, i) => [id, logitBias!.values[i]]),
    );
    return Array.from({ length: x.rows }, (_, row) => {
      const logits = all.subarray(row * length, (row + 1) * length);
      if (!ids) restrictLogits(logits, settings, row);
      const banned = new Set(ids && exclude && sliceIdRows(exclude, row, row + 1).ids);
      ids?.forEach((id, i) => {
        logits[i] += isAllowed(allowed, id) && !banned.has(id) ? (added.get(id) ?? 0) : -Infinity;
      });
      return { ids, logits };
    });
  }
}

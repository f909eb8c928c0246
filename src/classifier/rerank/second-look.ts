/** Scores the network's best labels again, with evidence that the network lacks. */
import { show } from '../../base/check.js';
import { evenOffsets, type State } from '../../base/rows.js';
import { damaged, prefixed, under } from '../../base/state.js';
import type { Steps } from '../../base/steps.js';
import { emptyTopK } from '../../retrieval/retrieval.js';
import { bestOf } from '../../serving/ranking.js';
import { softmax } from '../../serving/softmax.js';
import type { Confidence } from '../confidence.js';
import type { EvidenceName } from '../options.js';
import type { Ranked } from '../ranked.js';
import type { Context, EvidenceKind } from './evidence.js';
import { labelFrequency } from './label-frequency.js';
import { labelNames } from './label-names.js';
import { applyMix, type Mix, savedMix } from './mix.js';
import { nearestExamples } from './nearest-examples.js';
import { logistic } from './regression.js';
import { rowCount, rowOf, savedValues } from './rows.js';
import { basisSize, type Space } from './space.js';
import { sparseWeights } from './sparse-weights.js';
import {
  type FirstLook,
  networkShare,
  type Survey,
  survey,
  usualWeights,
  type Witness,
} from './survey.js';

export const EVIDENCE: readonly EvidenceKind[] = [
  labelFrequency,
  sparseWeights,
  nearestExamples,
  labelNames,
];

/** With these weights, the candidates together get what the network gives them. */
export const USUAL_SHARE_WEIGHTS = [0, 1, 0, 0];

export interface Parts {
  space: Space;
  witnesses: Witness[];
  mix: Mix;
  /** Of a logistic regression for the share of an input's labels that are among its candidates. */
  shareWeights: Float32Array;
}

export interface CalibratedLook {
  look: SecondLook;
  confidence: Confidence;
}

/** The candidates of a batch, with probabilities that add up to 1 for each input. */
interface Verdict extends Survey {
  probabilities: Float32Array;
  /** Each row's log Σ exp(logit), which is high where the evidence is strong. */
  logTotals: Float32Array;
}

/** What the share of a row's candidates is predicted from. */
export function shareInputs(verdict: Verdict, row: number): number[] {
  const { offsets } = verdict.candidates;
  const share = Math.min(1 - 1e-6, Math.max(1e-6, networkShare(verdict, row)));
  let top = 0;
  for (let p = offsets[row]; p < offsets[row + 1]; p++)
    top = Math.max(top, verdict.probabilities[p]);
  return [1, Math.log(share / (1 - share)), verdict.logTotals[row], top];
}

export class SecondLook {
  constructor(readonly parts: Parts) {}

  /** Checks a saved second look. Its schema may since have gained labels and features. */
  static *open(context: Context, names: readonly string[], state: State): Steps<SecondLook> {
    const witnesses: Witness[] = [];
    try {
      for (const name of names) {
        const kind = EVIDENCE.find((known) => known.name === name);
        if (!kind) throw new RangeError(`There is no evidence called ${show(name)}.`);
        witnesses.push({ kind, evidence: yield* kind.open(context, under(`${name}.`, state)) });
      }
      const [stress] = savedValues(state, 'stress', 1);
      if (stress < 0) throw damaged('stress');
      return new SecondLook({
        space: { basis: savedValues(state, 'basis', basisSize(context.schema)), stress },
        witnesses,
        mix: savedMix(under('mix.', state), usualWeights(witnesses).length),
        shareWeights: savedValues(state, 'shareWeights', USUAL_SHARE_WEIGHTS.length),
      });
    } catch (error) {
      for (const { evidence } of witnesses) evidence.dispose();
      throw error;
    }
  }

  get names(): EvidenceName[] {
    return this.parts.witnesses.map(({ kind }) => kind.name);
  }

  /** The size of one kind of evidence, or 0 if it is not used. */
  sizeOf(name: EvidenceName): number {
    return this.parts.witnesses.find(({ kind }) => kind.name === name)?.evidence.size ?? 0;
  }

  exportState(): State {
    const { space, witnesses, mix, shareWeights } = this.parts;
    return Object.assign(
      { basis: space.basis, stress: Float32Array.of(space.stress), shareWeights },
      prefixed('mix.', mix),
      ...witnesses.map(({ kind, evidence }) => prefixed(`${kind.name}.`, evidence.exportState())),
    );
  }

  dispose(): void {
    for (const { evidence } of this.parts.witnesses) evidence.dispose();
  }

  /** With `counts`, only labels whose count is above 0 may be proposed. */
  judge(first: FirstLook, counts?: Int32Array): Verdict {
    const { space, witnesses, mix } = this.parts;
    const { kernels } = first.network.layer;
    const found = survey(first, space, witnesses, counts);
    const { offsets, ids } = found.candidates;
    const probabilities = applyMix(kernels, mix, found.values, ids.length);
    const logTotals = new Float32Array(offsets.length - 1);
    for (let row = 0; row < logTotals.length; row++) {
      logTotals[row] = softmax(probabilities, offsets[row], offsets[row + 1]);
    }
    return { ...found, probabilities, logTotals };
  }

  /**
   * The best `depth` labels of each input. The candidates divide a share of the probability by the
   * mix, and all other labels divide the rest as the network does.
   */
  rank(first: FirstLook, depth: number, verdict = this.judge(first)): Ranked {
    const { network, exclude, shortlist, best } = first;
    const { candidates, probabilities } = verdict;
    const rows = rowCount(candidates);
    const bestDepth = best.ids.length / rows;
    let columns = 0;
    for (let row = 0; row < rows; row++) {
      columns = Math.max(columns, candidates.offsets[row + 1] - candidates.offsets[row]);
    }
    columns += Math.max(0, bestDepth - shortlist);

    const all = emptyTopK(rows, columns);
    for (let row = 0; row < rows; row++) {
      const own = rowOf(candidates, row);
      const banned = exclude && new Set(rowOf(exclude, row));
      const share =
        own.length === network.layer.units
          ? 1
          : logistic(this.parts.shareWeights, shareInputs(verdict, row));
      let next = row * columns;
      for (let i = 0; i < own.length; i++) {
        if (banned?.has(own[i])) continue;
        all.ids[next] = own[i];
        all.scores[next++] = share * probabilities[candidates.offsets[row] + i];
      }
      if (bestDepth <= shortlist) continue;
      const others = next;
      let listed = 0;
      for (let i = row * bestDepth + shortlist; i < (row + 1) * bestDepth; i++) {
        if (best.ids[i] < 0 || own.includes(best.ids[i])) continue;
        all.ids[next] = best.ids[i];
        all.scores[next++] = best.scores[i];
        listed += best.scores[i];
      }
      // Rounding can leave the network's remainder below what its listed labels hold.
      const remainder = Math.max(1 - networkShare(verdict, row), listed, 1e-30);
      for (let i = others; i < next; i++) all.scores[i] *= (1 - share) / remainder;
    }
    const lists = { offsets: evenOffsets(rows, columns), ids: all.ids, values: all.scores };
    return { ...bestOf(network.layer.kernels, lists, depth), depth, strengths: verdict.logTotals };
  }
}

/** Makes a second look for a trained network, or teaches an earlier one more. */
import { concatenate } from '../../base/arrays.js';
import type { State } from '../../base/rows.js';
import { between, type Steps } from '../../base/steps.js';
import { takeRows } from '../../data/rows-builder.js';
import type { Network } from '../network.js';
import type { EncodedExamples } from '../schema.js';
import { weigh } from '../weighting.js';
import type { Context, EvidenceKind, Lessons } from './evidence.js';
import { labelNames } from './label-names.js';
import { firstLessons, prepareLessons } from './lessons.js';
import { nearestExamples } from './nearest-examples.js';
import { inBatches, joinRows, rowsPerStep } from './rows.js';
import { type CalibratedLook, EVIDENCE, SecondLook } from './second-look.js';
import { basisSize, fitBasis, type Space } from './space.js';
import { sparseWeights } from './sparse-weights.js';
import type { Witness } from './survey.js';
import type { Trial } from './trial.js';

/** The stresses that are tried on a text's first words. A title or a definition gains by a high one. */
const STRESSES = [0, 1.5, 6];
const BASIS_ROWS = 2000;
/** Finding the shortlists takes about this share of the time. */
const SHORTLISTING = 0.5;

export interface Material {
  context: Context;
  network: Network;
  examples: EncodedExamples;
  /** The rows of `examples` that the network was trained on, and the others. Both are shuffled. */
  training: Int32Array;
  heldOut: Int32Array;
  /** The second look of the model that is being taught more. It is only read. */
  earlier?: SecondLook;
}

/** Learns evidence, and frees whatever of it is not handed on. */
class Workshop {
  private readonly opened = new Set<Witness>();

  constructor(
    private readonly material: Material,
    private readonly lessons: Lessons,
  ) {}

  /** From the first `count` lessons. */
  *learn(kinds: EvidenceKind[], { stress }: Space, count: number): Steps<Witness[]> {
    const { context, earlier } = this.material;
    const lessons = yield* firstLessons(this.lessons, count, stress);
    const witnesses = [];
    for (const kind of kinds) {
      const before: State | undefined = earlier?.parts.witnesses
        .find((witness) => witness.kind === kind)
        ?.evidence.exportState();
      const state = yield* kind.learn(context, lessons, before);
      const witness = { kind, evidence: yield* kind.open(context, state) };
      this.opened.add(witness);
      witnesses.push(witness);
    }
    return witnesses;
  }

  disposeAllBut(kept: Witness[] = []): void {
    for (const witness of this.opened) {
      if (kept.includes(witness)) continue;
      witness.evidence.dispose();
      this.opened.delete(witness);
    }
  }
}

function* openWorkshop(material: Material, basis: Float32Array): Steps<Workshop> {
  const { context, network, examples, training, heldOut } = material;
  const rows = concatenate([training, heldOut], Int32Array);
  const lessons = prepareLessons(context, network, basis, examples, rows);
  return new Workshop(material, yield* between(0, SHORTLISTING, lessons));
}

function* basisFor({
  context: { schema },
  network,
  examples,
  training,
}: Material): Steps<Float32Array> {
  if (basisSize(schema) === 0) return new Float32Array();
  const { features } = examples;
  const parts = yield* inBatches(training.subarray(0, BASIS_ROWS), rowsPerStep(features), (rows) =>
    weigh(takeRows(features, rows), schema.weighting),
  );
  return yield* fitBasis(yield* joinRows(parts), schema, network.layer.kernels);
}

/** Work of several parts, whose own shares would mislead, reported as standing at one. */
const at = <Result>(share: number, steps: Steps<Result>): Steps<Result> =>
  between(share, share, steps);

/** The kinds of evidence that the model may have and that its data could feed. */
function kindsFor({ context: { schema }, examples, training }: Material): EvidenceKind[] {
  const hasText = training.some((row) => examples.texts.at(row));
  return EVIDENCE.filter(
    (kind) =>
      (kind !== labelNames || hasText) &&
      (kind !== nearestExamples || schema.settings.keepExamples),
  );
}

/** Chooses the evidence and fits its mix by the trial. Gives nothing if no evidence earns a place. */
export function* fitSecondLook(
  material: Material,
  trial: Trial,
): Steps<CalibratedLook | undefined> {
  const { context, training, heldOut, earlier } = material;
  let space = earlier?.parts.space ?? { basis: yield* at(0, basisFor(material)), stress: 0 };
  const workshop = yield* openWorkshop(material, space.basis);
  let kept: Witness[] = [];
  try {
    let weights: Witness[] = [];
    let lowest = Infinity;
    const choosing = context.schema.shape.kind === 'text' && !earlier;
    for (const [i, stress] of (choosing ? STRESSES : []).entries()) {
      const share = SHORTLISTING + 0.08 * i;
      const tried = { ...space, stress };
      const witnesses = yield* at(share, workshop.learn([sparseWeights], tried, training.length));
      const loss = yield* at(share, trial.loss(tried, witnesses));
      if (loss < lowest) [space, weights, lowest] = [tried, witnesses, loss];
      workshop.disposeAllBut(weights);
    }

    const others = kindsFor(material).filter((kind) => kind !== weights[0]?.kind);
    const learnt = yield* at(0.75, workshop.learn(others, space, training.length));
    const chosen = yield* at(0.8, trial.select(space, [...weights, ...learnt]));
    const fitted = chosen.length > 0 ? yield* at(0.85, trial.fit(space, chosen)) : undefined;
    if (!fitted) return undefined;
    const { look } = fitted;
    if (heldOut.length > 0) {
      workshop.disposeAllBut();
      const kinds = chosen.map(({ kind }) => kind);
      const count = training.length + heldOut.length;
      look.parts.witnesses = yield* at(0.9, workshop.learn(kinds, space, count));
    }
    kept = look.parts.witnesses;
    return fitted;
  } finally {
    workshop.disposeAllBut(kept);
  }
}

/** Adds the examples to the evidence of an earlier second look, and keeps its mix. */
export function* extendSecondLook(material: Material, { parts }: SecondLook): Steps<SecondLook> {
  const workshop = yield* openWorkshop(material, parts.space.basis);
  let witnesses: Witness[] = [];
  try {
    const kinds = parts.witnesses.map(({ kind }) => kind);
    const count = material.training.length + material.heldOut.length;
    witnesses = yield* at(SHORTLISTING, workshop.learn(kinds, parts.space, count));
    return new SecondLook({ ...parts, witnesses });
  } finally {
    workshop.disposeAllBut(witnesses);
  }
}

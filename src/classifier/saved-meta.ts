/** The JSON part of a saved classifier, and the checks that it must pass before it is believed. */
import { checkChoice, checkInteger, checkList, checkNumber, checkObject } from '../base/check.js';
import { type Confidence, CONFIDENCE_INPUTS } from './confidence.js';
import type { Key } from './inputs.js';
import type { Field } from './mixed.js';
import {
  checkSwitches,
  checkTrainOptions,
  DEFAULT_SETTINGS,
  type EpochReport,
  givenSettings,
} from './options.js';
import { FEWEST_BITS, MOST_BITS, type Packing } from './packing.js';
import type { Schema } from './schema.js';
import type { RunState } from './training-plan.js';
import type { Scheme } from './weighting.js';

export interface Meta extends Pick<
  Schema,
  'settings' | 'shape' | 'examples' | 'columns' | 'joined'
> {
  scheme: Scheme;
  features: Key[];
  labels: string[];
  /** Only in a checkpoint. */
  run?: RunState;
  /** The rest came with version 2. */
  networkConfidence?: Confidence;
  second?: { evidence: string[]; confidence: Confidence };
  packing?: Packing;
}

const SCHEMES: Record<Meta['shape']['kind'], Scheme[]> = {
  text: ['tf-idf'],
  sparse: ['tf-idf', 'unit', 'standard'],
  dense: ['standard'],
  mixed: ['mixed'],
};
/** The settings that every version has saved. */
const FIRST_SETTINGS = ['dimension', 'ngrams', 'maxFeatures', 'seed'];

function checkFields<T extends object>(name: string, value: T, required: string[]): T {
  const missing = required.find((key) => !(key in checkObject(name, value)));
  if (missing) throw new TypeError(`${name} lacks ${missing}.`);
  return value;
}

function checkEach<T>(
  name: string,
  list: T[],
  isValid: (item: T, i: number) => boolean,
  fewest = 1,
): void {
  if (checkList(name, list).length < fewest) throw new RangeError(`${name} is empty.`);
  const bad = list.findIndex((item, i) => !isValid(item, i));
  if (bad >= 0) throw new TypeError(`entry ${bad} of ${name} is wrong.`);
}

const isString = (value: unknown): boolean => typeof value === 'string';
const isShare = (value: unknown): boolean =>
  typeof value === 'number' && value >= 0 && value <= 1 + 1e-9;

function checkInputs({ shape, scheme, features, settings }: Meta): void {
  const kinds = Object.keys(SCHEMES) as (keyof typeof SCHEMES)[];
  const kind = checkChoice('shape.kind', checkObject('shape', shape).kind, kinds);
  checkChoice('scheme', scheme, SCHEMES[kind]);
  if (kind !== 'dense' && shape.width !== undefined)
    throw new TypeError('Only a dense shape has a width.');
  const limit = kind === 'dense' ? checkInteger('shape.width', shape.width, 1) : Infinity;
  const isId = (key: Key): boolean =>
    Number.isSafeInteger(key) && Number(key) >= 0 && Number(key) < limit;
  checkEach('features', features, kind === 'text' || kind === 'mixed' ? isString : isId);
  if (kind === 'dense' && features.length !== Math.min(limit, settings.maxFeatures)) {
    throw new RangeError('shape.width does not match the features.');
  }
  const isField = (field: Field): boolean =>
    isString(field?.name) &&
    ([undefined, 'string', 'number'].includes(field.type as string) ||
      (Number.isInteger(field.type) && Number(field.type) >= 0));
  if (kind !== 'mixed') {
    if (shape.fields !== undefined) throw new TypeError('Only a mixed shape has fields.');
    return;
  }
  checkEach('shape.fields', shape.fields!, isField);
  const names = new Set(shape.fields!.map(({ name }) => name));
  if (names.size === 0 || names.size < shape.fields!.length) {
    throw new RangeError('shape.fields must hold one or more distinct names.');
  }
}

function checkColumns(columns: Meta['columns']): void {
  const isColumn = (value: unknown): boolean => isString(value) || Number.isInteger(value);
  const { labelColumn, labelSeparator, header, multiHot, namesLabels, ...lists } = checkObject(
    'columns',
    columns!,
  );
  if (labelColumn !== undefined) checkEach('columns.labelColumn', [labelColumn], isColumn);
  if (labelSeparator !== undefined) checkEach('columns.labelSeparator', [labelSeparator], isString);
  checkSwitches({ header, multiHot, namesLabels });
  for (const [name, list] of Object.entries(lists)) {
    checkEach(`columns.${name}`, list as unknown[], name === 'names' ? isString : isColumn, 0);
  }
}

function checkRun(run: RunState, examples: number): void {
  const { fingerprint, plan, heldOutRows, fittingRows, history, step, loss } = checkObject(
    'run',
    run,
  );
  const fields = ['epochs', 'patience', 'learningRate', 'batchSize', 'dropout', 'heldOut'];
  const { heldOut, leastGain = 0, correcting, ...options } = checkFields('run.plan', plan, fields);
  checkTrainOptions(options);
  checkNumber('run.plan.leastGain', leastGain, 0, 1);
  checkInteger('run.plan.heldOut', heldOut, 0, examples - 1);
  checkSwitches({ correcting });
  const isRow = (row: number): boolean => Number.isInteger(row) && row >= 0;
  if (heldOutRows !== undefined) {
    checkEach('run.heldOutRows', checkList('run.heldOutRows', heldOutRows, heldOut), isRow);
  }
  if (fittingRows !== undefined) checkEach('run.fittingRows', fittingRows, isRow);
  checkInteger('run.fingerprint', fingerprint, 0, 2 ** 32 - 1);
  checkInteger('run.step', step, 0, Math.ceil(examples / plan.batchSize));
  // Rounding can take the loss of a perfect fit just below 0.
  checkNumber('run.loss', loss, -examples);
  const isEpoch = (report: EpochReport, i: number): boolean =>
    report?.epoch === i + 1 &&
    Number.isFinite(report.loss) &&
    'validation' in report === 'validation' in history[0] &&
    (!('validation' in report) ||
      (isShare(report.validation?.precisionAt1) && isShare(report.validation?.ndcgAt5)));
  checkEach('run.history', history, isEpoch, 0);
}

function checkConfidence(name: string, confidence: Confidence): void {
  const { weights, threshold } = checkObject(name, confidence);
  checkEach(
    `${name}.weights`,
    weights,
    (weight) => Number.isFinite(weight) && Math.abs(weight) < 1e9,
  );
  checkInteger(
    `The length of ${name}.weights`,
    weights.length,
    CONFIDENCE_INPUTS,
    CONFIDENCE_INPUTS,
  );
  checkNumber(`${name}.threshold`, threshold, 0, 1);
}

function checkPacking(packing: Packing): void {
  checkInteger('packing.bits', checkObject('packing', packing).bits, FEWEST_BITS, MOST_BITS);
  for (const lengths of [packing.weights, packing.integers]) {
    for (const [name, length] of Object.entries(checkObject('packing', lengths))) {
      checkInteger(`The length of ${name}`, length, 0);
    }
  }
}

/** Throws unless every field is as training could have left it. Fills in settings that came later. */
export function checkMeta(meta: Meta): Meta {
  const { settings, labels, examples, columns, run, networkConfidence, second, packing } =
    checkObject('The header', meta);
  const given = givenSettings(checkFields('settings', settings, FIRST_SETTINGS));
  checkInputs(meta);
  checkEach('labels', labels, isString);
  checkInteger('examples', examples, 1, Number.MAX_SAFE_INTEGER);
  if (columns !== undefined) checkColumns(columns);
  checkSwitches({ joined: meta.joined });
  if (run !== undefined) checkRun(run, examples);
  if (networkConfidence !== undefined) checkConfidence('networkConfidence', networkConfidence);
  if (second !== undefined) {
    const { evidence, confidence } = checkObject('second', second);
    checkEach(
      'second.evidence',
      evidence,
      (name) => isString(name) && evidence.indexOf(name) === evidence.lastIndexOf(name),
    );
    checkConfidence('second.confidence', confidence);
  }
  if (packing !== undefined) checkPacking(packing);
  return { ...meta, settings: { ...DEFAULT_SETTINGS, ...given } };
}

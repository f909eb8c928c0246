import type { CommandModule, InferredOptionTypes } from 'yargs';
import { formatTable, jsonOption, printResult } from './output.js';

type Args = InferredOptionTypes<typeof jsonOption> & { model?: string };

/** As in 'sparse weights, label names'. */
export function nameEvidence(names: readonly string[]): string {
  return names.map((name) => name.replace(/[A-Z]/g, (c) => ` ${c.toLowerCase()}`)).join(', ');
}

async function describeModel(path: string): Promise<Record<string, string | number>> {
  const { SparseClassifier } = await import('../classifier/classifier.js');
  const { model, labels } = await SparseClassifier.load(path);
  const { shape, features, weighting, examples, settings } = model.schema;
  const { second, networkConfidence } = model.refinements;
  const hasText = shape.kind === 'text' || shape.kind === 'mixed';
  return {
    input: shape.kind,
    labels: labels.length,
    unlabelled: settings.unlabelled,
    features: features.size,
    weighting: weighting.scheme,
    ...(hasText && { ngrams: settings.ngrams, charNgrams: settings.charNgrams ? 'yes' : 'no' }),
    dimension: settings.dimension,
    examples,
    seed: settings.seed,
    secondLook: second ? nameEvidence(second.look.names) : 'none',
    storedExamples: second?.look.sizeOf('nearestExamples') ?? 0,
    confidence: second || networkConfidence ? 'calibrated' : 'not calibrated',
    threshold: model.confidence({}).threshold,
    weightBits: model.quantizedBits ?? 32,
  };
}

export const infoCommand: CommandModule<object, Args> = {
  command: 'info [model]',
  describe: 'Show the engine in use, and verify and describe a model',
  builder: (yargs) =>
    yargs
      .positional('model', { type: 'string', describe: 'A model folder' })
      .options(jsonOption)
      .example('$0 info', 'Is the native engine in use?')
      .example('$0 info model --json', 'The sizes of a model, once its checksums pass'),
  async handler({ model, json }) {
    const { engineInfo } = await import('../kernels/index.js');
    const info = { ...engineInfo(), ...(model !== undefined && (await describeModel(model))) };
    const note =
      'storedExamples' in info && info.storedExamples
        ? '\nThe model holds the features and labels of training examples.\nShare it only as you would share them, or train with --no-keep-examples.'
        : '';
    await printResult(json, info, formatTable(Object.entries(info)) + note);
  },
};

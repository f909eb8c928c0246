import type { CommandModule, InferredOptionTypes } from 'yargs';
import { formatTable, jsonOption, printResult } from './output.js';

type Args = InferredOptionTypes<typeof jsonOption> & { model?: string };

async function describeModel(path: string): Promise<Record<string, string | number>> {
  const { SparseClassifier } = await import('../classifier/classifier.js');
  const { shape, labels, features, weighting, examples, settings } = (
    await SparseClassifier.load(path)
  ).schema;
  return {
    input: shape.kind,
    labels: labels.size,
    features: features.size,
    weighting: weighting.scheme,
    ...(shape.kind === 'text' && { ngrams: settings.ngrams }),
    dimension: settings.dimension,
    examples,
    seed: settings.seed,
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
    await printResult(json, info, formatTable(Object.entries(info)));
  },
};

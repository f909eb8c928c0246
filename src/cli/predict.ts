import type { CommandModule, InferredOptionTypes } from 'yargs';
import { checkInteger } from '../base/check.js';
import type { Prediction } from '../classifier/predictions.js';
import { answerFlags, thresholdFlag } from './answer-flags.js';
import { datasetFlags, openDataset } from './dataset-flags.js';
import { number, threadsFlag } from './flags.js';
import { jsonOption, printLine } from './output.js';

const MOST_WARNINGS = 5;

const flags = {
  k: {
    ...number,
    describe: 'The most labels for each input; default 5, or 1,000 with --threshold',
  },
  scores: {
    type: 'boolean',
    describe: 'Follow each label with its score; with --threshold, its confidence',
  },
  threshold: {
    ...thresholdFlag,
    describe: 'Print only labels with this confidence: 0 to 1, or auto',
  },
  ...answerFlags,
  ...threadsFlag,
  ...jsonOption,
  ...datasetFlags,
} as const;

type Args = InferredOptionTypes<typeof flags> & { model: string; file?: string };

/** Tabs stand between the fields, since a label may hold spaces. */
function formatLine(predictions: Prediction[], { json, scores }: Args): string {
  if (json) return JSON.stringify(predictions);
  return predictions
    .map(
      ({ label, score, confidence }) =>
        label.replace(/[\t\r\n]/g, ' ') +
        (scores ? `\t${(confidence ?? score).toPrecision(4)}` : ''),
    )
    .join('\t');
}

export const predictCommand: CommandModule<object, Args> = {
  command: 'predict <model> [file]',
  describe: 'Print the likeliest labels, a line for each line of input',
  builder: (yargs) =>
    yargs
      .positional('model', { type: 'string', demandOption: true, describe: 'A model folder' })
      .positional('file', { type: 'string', describe: 'Inputs; default: standard input' })
      .options(flags)
      .example('echo "a small songbird" | $0 predict model', 'Five labels, with tabs between')
      .example('$0 predict model new.txt --threshold 0.5', 'The labels that are likelier than not')
      .example('$0 predict model new.txt -k 1 --json', 'A line of [{ label, score }] for each'),
  async handler(args) {
    const { SparseClassifier } = await import('../classifier/classifier.js');
    const { k, exact, rerank, threshold, threads } = args;
    if (k !== undefined) checkInteger('k', k, 1);
    const classifier = await SparseClassifier.load(args.model, { threads });
    const dataset = await openDataset(args.file, args);
    const expected = { inputsOnly: classifier.inputKind, columns: classifier.schema.columns };
    let printed = 0;
    let unknown = 0;
    for await (const { examples, lastLine, byLine } of dataset.batches(expected)) {
      const inputs = examples.map(({ input }) => input);
      const place = (i: number): string => `${dataset.name}:${examples[i].line}`;
      // A blank line, a comment or a header gets an empty answer, so that the lines stay paired.
      const lines = new Array<string>(byLine ? lastLine - printed : 0).fill(formatLine([], args));
      const answers = classifier.predictAt(inputs, k, { exact, rerank, threshold }, place);
      for (const i of answers.unknown) {
        if (++unknown > MOST_WARNINGS) continue;
        console.error(
          `warning: ${place(i)}: the model knows no feature of this input, so its answer is a guess.`,
        );
      }
      answers.predictions.forEach((predictions, i) => {
        lines[byLine ? examples[i].line - printed - 1 : i] = formatLine(predictions, args);
      });
      if (lines.length) await printLine(lines.join('\n'));
      printed = lastLine;
    }
    if (unknown > MOST_WARNINGS) {
      console.error(`warning: ${unknown} inputs in all had no known feature. --json marks each.`);
    }
  },
};

import type { CommandModule, InferredOptionTypes } from 'yargs';
import { STORAGES } from '../head/options.js';
import type { LayerReport } from '../layers/accelerate.js';
import { accelerateFolder, isTransformersFolder } from './accelerate-folder.js';
import { number, string, strings, toSource } from './flags.js';
import { loadTfjs } from './load-tfjs.js';
import { formatTable, jsonOption, printResult } from './output.js';
import { fileFlags, toFileOptions } from './point-flags.js';
import { ProgressBar } from './progress.js';

const flags = {
  sample: {
    ...strings,
    describe:
      'Typical inputs. TF.js needs one for each model input, with a flattened input a row ' +
      '(.npy, CSV, …). Transformers.js may have texts, one a line',
  },
  out: { ...string, describe: "The folder to write [for Transformers.js, default: the model's]" },
  agreement: { ...number, describe: 'The share of the exact top k to find [default: 0.99]' },
  k: { ...number, describe: 'TF.js: outputs that must agree [default: 1]' },
  dtype: {
    ...strings,
    describe: 'Transformers.js: a dtype to prepare, such as q8 [default: all in the folder]',
  },
  storage: {
    ...string,
    choices: STORAGES,
    describe: "Transformers.js: int8 makes the head's file a quarter as large [default: float32]",
  },
  ...fileFlags,
  ...jsonOption,
} as const;

type Args = InferredOptionTypes<typeof flags> & { model: string };

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;

function checkFlags(args: Args): string | true {
  if (isTransformersFolder(args.model)) {
    return args.k === undefined || '--k is for TF.js models only.';
  }
  const foreign = (['dtype', 'storage'] as const).find((flag) => args[flag] !== undefined);
  if (foreign) return `--${foreign} is for Transformers.js, and ${args.model} has no config.json.`;
  const missing = (['sample', 'out'] as const).filter((flag) => args[flag] === undefined);
  return missing.length === 0 || `A TF.js model needs --${missing.join(' and --')}.`;
}

export const accelerateCommand: CommandModule<object, Args> = {
  command: 'accelerate <model>',
  describe: 'Hash the wide layers of a model for TF.js or Transformers.js, with no retraining',
  builder: (yargs) =>
    yargs
      .positional('model', {
        type: 'string',
        demandOption: true,
        describe: 'A model.json or its folder, or the folder of a model for Transformers.js',
      })
      .options(flags)
      .check(checkFlags)
      .example('$0 accelerate model --sample inputs.npy --out fast', 'Keep 99% of the top answers')
      .example('$0 accelerate whisper-tiny.en --dtype q8', 'Build the head that a page will load'),
  async handler(args) {
    const bar = new ProgressBar();
    const run = isTransformersFolder(args.model) ? runForTransformers : runForTfjs;
    const { report, text } = await run(args, bar).finally(() => bar.clear());
    await printResult(args.json, report, text.join('\n'));
  },
};

interface Outcome {
  report: object;
  text: string[];
}

async function runForTfjs(args: Args, bar: ProgressBar): Promise<Outcome> {
  await loadTfjs();
  const { accelerateFiles } = await import('./accelerate-files.js');
  const report = await accelerateFiles(args.model, args.sample!.map(toSource), args.out!, {
    agreement: args.agreement,
    k: args.k,
    onProgress: (share) => bar.update('Calibrating', share),
    file: toFileOptions(args),
  });
  const heading = ['layer', 'units', 'hashed', 'agreement', 'speed-up', 'weights', 'table', ''];
  const text = [
    formatTable([heading, ...report.layers.map(toRow)]),
    "Speed-ups are over TF.js's cpu backend.",
    `Wrote ${args.out}. Its agreement on held-out rows is ${report.agreement.toFixed(3)}.`,
  ];
  return { report, text };
}

async function runForTransformers(args: Args, bar: ProgressBar): Promise<Outcome> {
  const { model, out = model, agreement, storage } = args;
  const heads = await accelerateFolder(model, (args.sample ?? []).map(toSource), {
    out,
    dtypes: args.dtype,
    goal: { agreement, storage },
    onProgress: (dtype, share) => bar.update(`Building the head for ${dtype}`, share),
  });
  const rows = heads.map(({ dtype, hashed, agreement, bytes = 0, file = '', reason = '' }) =>
    hashed
      ? [dtype, 'yes', agreement.toFixed(3), megabytes(bytes), file]
      : [dtype, 'no', '', '', reason],
  );
  const text = [
    formatTable([['dtype', 'hashed', 'agreement', 'memory', ''], ...rows]),
    `Wrote ${out}. Load it with tfjs-slide/transformers.`,
  ];
  return { report: { heads }, text };
}

function toRow(layer: LayerReport): (string | number)[] {
  return [
    layer.name,
    layer.units,
    layer.hashed ? 'yes' : 'no',
    layer.agreement.toFixed(3),
    `${layer.speedUp.toFixed(1)}×`,
    megabytes(layer.weightBytes),
    megabytes(layer.tableBytes),
    layer.reason ?? '',
  ];
}

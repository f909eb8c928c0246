import type { CommandModule, InferredOptionTypes } from 'yargs';
import { checkInteger, checkNumber } from '../base/check.js';
import type { Comparison, JobResult } from '../comparison/compare.js';
import { number, strings, toSource } from './flags.js';
import { loadTfjs } from './load-tfjs.js';
import { formatTable, jsonOption, printResult } from './output.js';

const flags = {
  units: { ...number, describe: 'Without a model: the width of the layer' },
  inputs: { ...number, describe: 'Without a model: the size of its input [default: 128]' },
  sample: {
    ...strings,
    describe: 'Typical inputs: examples for a classifier, else as for slide accelerate',
  },
  'batch-size': { ...number, default: 256, describe: 'Rows in a batch and in a training step' },
  agreement: { ...number, default: 0.98, describe: 'The top-1 agreement to calibrate for' },
  backend: {
    choices: ['tensorflow', 'wasm', 'cpu'],
    requiresArg: true,
    describe: "TF.js's backend [default: the fastest installed]",
  },
  threads: {
    ...number,
    describe: 'For both layers [default: one for each core, up to 8; 1 on wasm and cpu]',
  },
  ...jsonOption,
} as const;

type Args = InferredOptionTypes<typeof flags> & { model: string | undefined };

export const benchCommand: CommandModule<object, Args> = {
  command: 'bench [model]',
  describe: 'Time a hashed output layer against tf.layers.dense',
  builder: (yargs) =>
    yargs
      .positional('model', { type: 'string', describe: 'A saved TF.js model or classifier' })
      .options(flags)
      .conflicts('model', ['units', 'inputs'])
      .implies('sample', 'model')
      .check(
        ({ model, units }) => (model ?? units) !== undefined || 'Name a model, or give --units.',
      )
      .example('$0 bench --units 100000 --inputs 128', 'A layer of this size, on synthetic data')
      .example('$0 bench model --sample test.txt', "A saved model's output layer, on real inputs"),
  async handler(args) {
    const batchSize = checkInteger('--batch-size', args['batch-size'], 1, 4096);
    const agreement = checkNumber('--agreement', args.agreement, 0.01, 1);
    const { engineInfo } = await import('../kernels/index.js');
    const { engine, threads: available } = engineInfo({ threads: args.threads });
    // libtensorflow reads this once, as it starts.
    process.env.TF_NUM_INTRAOP_THREADS = process.env.TF_NUM_INTEROP_THREADS = String(available);
    await loadTfjs();
    const { chooseBackend } = await import('../comparison/backend.js');
    const { compare, syntheticSubject } = await import('../comparison/compare.js');
    const { readSubject } = await import('./bench-files.js');
    const backend = await chooseBackend(args.backend);
    // The other backends have one thread in Node.
    const threads = backend === 'tensorflow' || args.threads ? available : 1;
    const subject =
      args.model === undefined
        ? syntheticSubject(args.inputs ?? 128, { units: args.units!, threads })
        : await readSubject(args.model, (args.sample ?? []).map(toSource), threads);

    console.error('Timing both layers…');
    const result = compare(subject, { batchSize, agreement, seconds: 0.75 });
    const setting = `Engine: ${engine}, ${threads} ${threads > 1 ? 'threads' : 'thread'}. TF.js backend: ${backend}.`;
    const text = [setting, ...describe(result)];
    if (backend === 'cpu')
      text.push(
        'The cpu backend is slow. For a fair rival, install tfjs-node or the wasm backend.',
      );
    await printResult(args.json, { engine, threads, backend, ...result }, text.join('\n'));
  },
};

function describe(result: Comparison): string[] {
  const { units, inputs, batchSize, synthetic, query, batch, step } = result;
  const figure = (n: number): string => n.toLocaleString('en-US', { maximumSignificantDigits: 3 });
  const row = (name: string, job: JobResult, agreement: string): string[] => [
    name,
    `${figure(1000 * job.hashedSeconds)} ms`,
    `${figure(1000 * job.denseSeconds)} ms${job.extrapolated ? ' *' : ''}`,
    `${figure(job.speedUp)}×`,
    agreement,
    `${figure(job.hashedBytes / 1e6)} MB`,
    `≥ ${figure(job.denseBytes / 1e6)} MB`,
  ];
  const agreement = result.agreement.toFixed(3);
  const lines = [
    `Layer: ${units.toLocaleString('en-US')} units × ${inputs} inputs.`,
    '',
    formatTable([
      ['', 'hashed', 'dense', 'speed-up', 'agreement', 'hashed memory', 'dense memory'],
      row('one query', query, agreement),
      row(`batch of ${batchSize}`, batch, agreement),
      row('training step', step, '-'),
    ]),
    '',
  ];
  if ([query, batch, step].some((job) => job.extrapolated))
    lines.push('* Scaled up from a narrower layer.');
  lines.push(
    result.hashed
      ? `Hashing and calibrating took ${figure(result.setUpSeconds)} s, once. A query is ` +
          `${figure(result.exactQuerySeconds / query.hashedSeconds)}× as fast as on slideDense's own exact path.`
      : 'The layer is too narrow for hashing, so slideDense runs it exactly.',
  );
  if (synthetic.length > 0) {
    lines.push(
      `The ${synthetic.join(' and ')} are synthetic. For your own agreement, give a model and --sample.`,
    );
  }
  return lines;
}

/** Seeded random models, each in two versions with the same weights: ours, and all stock. */
import * as tf from '@tensorflow/tfjs';
import { Random } from '../../src/base/random.js';
import { slideDense, sparseEmbedding, type SlideDense } from '../../src/browser.js';
import { normal } from './helpers.js';

export const ROWS = 8;
const [STEPS, WIDTH, WORDS] = [3, 4, 9];
/** The model's rate under SGD. A fresh layer's own is twice that. */
const RATE = 0.05;
const { layers } = tf;

type RowFunction = (targets: tf.Tensor, output: tf.Tensor) => tf.Tensor;
type Choices = ReturnType<typeof choose>;

function choose(random: Random) {
  const pick = <const T>(...options: T[]) => options[random.below(options.length)];
  const input = pick('vector', 'sequence', 'ids', 'masked ids');
  const sequence = input !== 'vector' && pick(true, true, false);
  const loss = pick('own', 'own', 'wrapped', 'stock');
  const activation = pick('softmax', 'softmax', 'sigmoid', 'linear', 'logSoftmax');
  const units = activation === 'sigmoid' ? pick(24, 64, 1) : 24;
  // Adam moves an embedding's rows in steps that do not touch them, and our lazy Adam does not.
  const optimizer = input.endsWith('ids') ? 'sgd' : pick('sgd', 'adam');
  return {
    input,
    units,
    /** Whether the output has steps. */
    sequence,
    pooling: pick('rnn', 'flatten', 'average'),
    below: pick('nothing', 'dense', 'batchNorm', 'rnn'),
    activation,
    useBias: pick(true, true, false),
    hashed: units > 1 && pick(true, false),
    wrapper: sequence ? pick('none', 'nested', 'timeDistributed', 'both') : pick('none', 'nested'),
    frozen: pick(false, false, false, true),
    above:
      loss === 'stock' ? pick('nothing', 'softmax', 'scale', 'scaled softmax', 'dense') : 'nothing',
    sideOutput: !sequence && pick(false, false, true),
    loss,
    smoothing: pick(0, 0, 0.2),
    labels: units > 1 ? pick('ids', 'lists', 'one-hot', 'counts', 'soft') : pick('one-hot', 'soft'),
    padded: loss !== 'stock' && activation !== 'sigmoid' && pick(true, false),
    optimizer,
    /** Whether the wide layer keeps the weights that it began with, and so its own optimiser. */
    fresh: optimizer === 'sgd' && pick(true, false),
    /** Whose rate is lowered before each epoch: the model's, or the model's and the layer's. */
    schedule: pick('none', 'model', 'both'),
    /** What the weights are multiplied by, if they are taken out and put back after each epoch. */
    putBack: pick(undefined, 1, 0.9),
    metric: pick('accuracy', 'mse', 'none'),
    l2: pick(0, 0, 0.01),
  };
}

function build(choices: Choices, ours: boolean) {
  const { input, units, sequence, pooling, below, activation, useBias, wrapper, above } = choices;
  const inputs = tf.input({
    shape: { vector: [WIDTH], sequence: [STEPS, WIDTH] }[input] ?? [STEPS],
  });
  let top = inputs;
  const add = (layer: tf.layers.Layer) => void (top = layer.apply(top) as tf.SymbolicTensor);
  const rnn = (returnSequences: boolean) =>
    layers.simpleRNN({ units: WIDTH, returnSequences, recurrentInitializer: 'zeros' });

  if (input.endsWith('ids')) {
    const args = { inputDim: WORDS, outputDim: WIDTH, maskZero: input === 'masked ids' };
    add(ours ? sparseEmbedding({ ...args, combiner: 'none' }) : layers.embedding(args));
  }
  if (below === 'rnn' && input !== 'vector') add(rnn(true));
  if (below === 'dense') add(layers.dense({ units: 5, activation: 'tanh' }));
  if (below === 'batchNorm') add(layers.batchNormalization());
  if (input !== 'vector' && !sequence) {
    add(
      { rnn: () => rnn(false), flatten: layers.flatten, average: layers.globalAveragePooling1d }[
        pooling
      ](),
    );
  }
  const features = top;

  // TF.js forgets the regularisers of a model inside TimeDistributed.
  const l2 = wrapper === 'both' ? 0 : choices.l2;
  const kernelRegularizer = l2 ? tf.regularizers.l2({ l2 }) : undefined;
  const args = { units, activation, useBias, kernelRegularizer };
  // With as many negatives as neurons, the sampled loss is the exact one.
  const hashing =
    choices.hashed && ({ retrieval: 'learned', active: 4, negatives: units } as const);
  const own = choices.fresh && ({ optimizer: 'sgd' } as const);
  const wide = ours
    ? slideDense({ ...args, ...hashing, ...own, labelSmoothing: choices.smoothing })
    : layers.dense(args);
  let outer: tf.layers.Layer = wide;
  if (wrapper === 'nested' || wrapper === 'both') {
    const inner = tf.input({ shape: top.shape.slice(wrapper === 'both' ? 2 : 1) });
    outer = tf.model({
      inputs: inner,
      outputs: wide.apply(inner) as tf.SymbolicTensor,
      name: 'wide',
    });
  }
  if (wrapper === 'timeDistributed' || wrapper === 'both')
    outer = layers.timeDistributed({ layer: outer });
  outer.name = 'wide';
  add(outer);
  // TF.js cannot fit a model in which nothing trains.
  if (choices.frozen && below === 'dense') wide.trainable = false;

  if (above.startsWith('scale')) add(layers.rescaling({ scale: 1.5, offset: 0.25, name: 'scale' }));
  if (above.endsWith('softmax')) add(layers.activation({ activation: 'softmax', name: 'softmax' }));
  if (above === 'dense') add(layers.dense({ units, name: 'above' }));
  const side = choices.sideOutput ? [layers.dense({ units: 2, name: 'side' }).apply(features)] : [];
  const model = tf.model({ inputs, outputs: [top, ...(side as tf.SymbolicTensor[])] });
  return { model, wide };
}

/** Each row's mean, scaled so that the mean of all rows is that of the rows with a label. */
function overLabelled(targets: tf.Tensor, values: tf.Tensor) {
  const labelled = targets.sum(-1).greater(0).toFloat();
  return values.mul(labelled).div(labelled.mean());
}

/** Under a softmax, plain labels share a total of 1. Other targets count as they stand. */
function sharesOf({ activation, labels }: Choices, targets: tf.Tensor) {
  const asGiven = activation === 'sigmoid' || labels === 'counts' || labels === 'soft';
  return asGiven ? targets : targets.div(targets.sum(-1, true).maximum(1));
}

/** `layer.loss`, written in TF.js ops. */
function twinLoss(choices: Choices): RowFunction {
  const { activation, smoothing, units } = choices;
  return (targets, output) => {
    if (activation === 'sigmoid') {
      const smoothed = targets.mul(1 - smoothing).add(smoothing / 2);
      return tf.metrics.binaryCrossentropy(smoothed, output).mul(units);
    }
    const smoothed = sharesOf(choices, targets)
      .mul(1 - smoothing)
      .add(smoothing / units);
    const logs = activation === 'softmax' ? tf.log(output) : tf.logSoftmax(output);
    return overLabelled(targets, logs.mul(smoothed).sum(-1).neg());
  };
}

function twinMetric(choices: Choices): RowFunction | string {
  if (choices.units === 1) return choices.metric;
  const acc: RowFunction = (targets, output) => {
    const best = targets.equal(targets.max(-1, true)).toFloat();
    return overLabelled(targets, tf.oneHot(output.argMax(-1), choices.units).mul(best).sum(-1));
  };
  const mse: RowFunction = (targets, output) =>
    overLabelled(targets, tf.metrics.meanSquaredError(sharesOf(choices, targets), output));
  return choices.metric === 'accuracy' ? acc : mse;
}

/** SGD that takes steps twice as long for some weights. */
class UnevenSgd extends tf.SGDOptimizer {
  constructor(private readonly quicker: string[]) {
    super(RATE);
  }

  override applyGradients(gradients: { name: string; tensor: tf.Tensor }[]) {
    const steps = gradients.map(({ name, tensor }) => ({
      name,
      tensor: tensor?.mul(this.quicker.includes(name) ? 2 : 1),
    }));
    super.applyGradients(steps);
    tf.dispose(steps.map(({ tensor }) => tensor));
  }
}

/** What a user's callbacks do to either twin between epochs. */
function callbacksOf({ schedule, putBack }: Choices, model: tf.LayersModel, wide: object) {
  const optimizer = model.optimizer as unknown as {
    learningRate: number;
    setLearningRate?(rate: number): void;
  };
  const onEpochBegin = async () => {
    if (schedule === 'none') return;
    if (schedule === 'both' && 'learningRate' in wide) (wide.learningRate as number) *= 0.5;
    optimizer.learningRate *= 0.5;
    optimizer.setLearningRate?.(optimizer.learningRate);
  };
  const onEpochEnd = async () => {
    if (putBack) model.setWeights(model.getWeights().map((weight) => weight.mul(putBack)));
  };
  return { onEpochBegin, onEpochEnd };
}

function makeLabels(choices: Choices, random: Random) {
  const { units } = choices;
  const leading = choices.sequence ? [ROWS, STEPS] : [ROWS];
  const lists = Array.from({ length: tf.util.sizeFromShape(leading) }, (_, row) => {
    if (choices.padded && row > 0 && random.below(3) === 0) return [-1, -1];
    if (units === 1) return [random.below(2) - 1, -1];
    const several = choices.labels !== 'ids' && choices.labels !== 'one-hot';
    return [random.below(units), several ? random.below(units + 1) - 1 : -1];
  });
  // Every labelled row has a count, so that no batch passes for plain labels.
  const values = { counts: [2, 1], soft: [0.75, 0.25] }[choices.labels as string] ?? [1, 1];
  const rows = lists.map((ids) =>
    [...Array(units).keys()].map((id) => values[ids.indexOf(id)] ?? 0),
  );
  const targets = tf.tensor(rows.flat(), [...leading, units]);
  const asIds = choices.labels === 'ids' || choices.labels === 'lists';
  if (choices.loss === 'stock' || !asIds) return { labels: targets, targets };
  const labels =
    choices.labels === 'ids'
      ? tf.tensor(
          lists.map(([id]) => id),
          leading,
        )
      : tf.tensor(lists.flat(), [...leading, 2]);
  return { labels, targets };
}

export function randomTwins(seed: number) {
  const random = new Random(seed, 'twins');
  const choices = choose(random);
  const { model: ours, wide } = build(choices, true);
  const { model: stock, wide: dense } = build(choices, false);
  stock.setWeights(
    stock.weights.map(({ name, shape }, i) => {
      const values = normal(shape as number[], 100 * seed + i, 0.4);
      return name.includes('variance') ? values.abs().add(0.5) : values;
    }),
  );
  if (choices.fresh) dense.setWeights(wide.getWeights());
  ours.setWeights(stock.getWeights());

  const compile = (
    model: tf.LayersModel,
    loss: RowFunction | string,
    metric: RowFunction | string,
  ) => {
    const losses = choices.sideOutput ? [loss, 'meanSquaredError'] : loss;
    const quicker = choices.fresh ? dense.weights.map(({ name }) => name) : [];
    const sgd = () => (model === ours ? tf.train.sgd(RATE) : new UnevenSgd(quicker));
    model.compile({
      // Adam's usual epsilon would turn rounding errors in a gradient of zero into whole steps.
      optimizer: choices.optimizer === 'sgd' ? sgd() : tf.train.adam(0.02, 0.9, 0.999, 1e-3),
      loss: losses as string,
      metrics: choices.metric === 'none' ? [] : { [model.outputNames[0]]: metric },
    });
  };
  if (choices.loss === 'stock') {
    for (const model of [ours, stock]) compile(model, 'meanSquaredError', choices.metric);
  } else {
    const wrap = (loss: RowFunction): RowFunction =>
      choices.loss === 'wrapped' ? (targets, output) => loss(targets, output).mul(0.5) : loss;
    compile(ours, wrap((wide as SlideDense).loss), choices.metric);
    compile(stock, wrap(twinLoss(choices)), twinMetric(choices));
  }

  const shape = [ROWS, ...(ours.inputs[0].shape.slice(1) as number[])];
  const ids = Array.from({ length: ROWS * STEPS }, () => Math.max(0, random.below(WORDS + 2) - 2));
  const { labels, targets } = makeLabels(choices, random);
  const side = choices.sideOutput ? [normal([ROWS, 2], seed)] : [];
  return {
    ours,
    stock,
    x: choices.input.endsWith('ids') ? tf.tensor(ids, shape) : normal(shape, seed),
    labels: [labels, ...side],
    targets: [targets, ...side],
    padded: choices.padded,
    wideLayers: [wide, dense],
    callbacksFor: (model: tf.LayersModel) =>
      callbacksOf(choices, model, model === ours ? wide : dense),
    /** TF.js saves no loss that is a function of the user's. */
    savesLoss: choices.loss !== 'wrapped',
    choices,
  };
}

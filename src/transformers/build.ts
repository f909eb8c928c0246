/** Builds a model's head, from the user's sample and the model's own. */
import { Tensor } from '@huggingface/transformers';
import { pause, pauseIsDue } from '../base/steps.js';
import { HashedHead } from '../head/head.js';
import type { EngineOptions } from '../kernels/index.js';
import type { FoundHead, HeadLayer } from '../onnx/types.js';
import { runtimeTensorLike, signatureOf, type SplitDecoder } from './decoder.js';
import type { Model, RuntimeTensor, Session } from './members.js';
import type { SlideOptions } from './options.js';
import { ENOUGH, MOST, Recording, writeOwnSample } from './sample.js';

export interface BuildJob {
  model: Model;
  sessionName: string;
  decoder: SplitDecoder;
  found: FoundHead;
  slide: SlideOptions;
  engine: EngineOptions;
  /** Generates from one input of the user's sample. */
  runSample(input: unknown, index: number): Promise<unknown>;
  onProgress(share: number): void;
}

/** The shares of a build that are done after the sample, and after reading the weights. */
const [SAMPLED, READ] = [0.6, 0.65];
/** The neurons on which the weights that we read are compared with the stock layer. */
const COMPARED = 512;
/** Stock layers that round their input err by some hundredths of the logits' spread. */
const LARGEST_ERROR = 0.25;

/** Guards against a layer that stores its weights in another way than it seems to. */
async function checkWeights(
  decoder: SplitDecoder,
  { weights, bias }: HeadLayer,
  input: RuntimeTensor,
): Promise<void> {
  const { units, inputs, tail = (score: number) => score } = decoder.outline;
  // A runtime in a worker takes the input away.
  const values = input.data.slice();
  const stock = new Tensor(await decoder.logits(input)).to('float32').data;
  const ids = Array.from({ length: COMPARED }, (_, i) => Math.floor((i * units) / COMPARED));
  const finite = ids.filter((id) => Number.isFinite(stock[id]));
  const mean = finite.reduce((sum, id) => sum + stock[id], 0) / finite.length;
  let [error, spread] = [0, 0];
  for (const id of finite) {
    const score = values.reduce((sum, x, i) => sum + x * weights[id * inputs + i], bias[id]);
    error += (tail(score) - stock[id]) ** 2;
    spread += (stock[id] - mean) ** 2;
  }
  if (!(error <= LARGEST_ERROR ** 2 * spread)) {
    throw new Error("The output layer's weights, as we read them, do not give the model's logits.");
  }
}

/**
 * In a browser the library queues all runs on one promise, and after one failure every later run of
 * every model fails too. So while `work` goes on, a session that fails gives no outputs instead.
 */
export async function withFailuresKeptOut(
  model: Model,
  work: () => Promise<unknown>,
): Promise<void> {
  const { sessions } = model;
  const failures: unknown[] = [];
  model.sessions = {};
  for (const [name, session] of Object.entries(sessions)) {
    const run: Session['run'] = (feeds) =>
      session.run(feeds).catch((error: unknown) => (failures.push(error), {}));
    model.sessions[name] = { ...signatureOf(session), run, release: () => session.release() };
  }
  await work().catch((error: unknown) => failures.push(error));
  model.sessions = sessions;
  if (failures.length > 0) throw failures[0];
}

export async function buildHead(job: BuildJob): Promise<HashedHead> {
  const { model, decoder, slide, onProgress } = job;
  const { units, inputs } = decoder.outline;
  const recording = new Recording();
  let last: RuntimeTensor | undefined;
  model.sessions[job.sessionName] = decoder.session(async (hidden) => {
    last = runtimeTensorLike(hidden, hidden.data.slice(-inputs), [1, 1, inputs]);
    recording.add(hidden);
    onProgress(SAMPLED * Math.min(1, recording.length / ENOUGH));
    if (pauseIsDue()) await pause();
    return decoder.logits(hidden);
  });
  for (const [index, input] of (slide.sample ?? []).entries()) {
    if (recording.length < MOST) await job.runSample(input, index);
  }
  await withFailuresKeptOut(model, () => writeOwnSample(model, units, recording));

  const layer = await job.found.readLayer((share) =>
    onProgress(SAMPLED + (READ - SAMPLED) * share),
  );
  await checkWeights(decoder, layer, last!);
  await decoder.releaseLayer();
  return HashedHead.build({
    ...layer,
    ...job.engine,
    inputs,
    sample: recording.values(),
    agreement: slide.agreement,
    storage: slide.storage,
    onProgress: (share) => onProgress(READ + (1 - READ) * share),
  });
}

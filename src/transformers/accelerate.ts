/** Gives a loaded model a hashed head, or leaves it as stock and notes why. */
import type { PretrainedModelOptions } from '@huggingface/transformers';
import type { HashedHead } from '../head/head.js';
import { worthHashing } from '../serving/frozen-layer.js';
import { buildHead, withFailuresKeptOut } from './build.js';
import { signatureOf, SplitDecoder } from './decoder.js';
import { ModelFiles } from './files.js';
import { generateWithHead } from './generation.js';
import { openerLike, readGraph, UNROUNDED } from './graph.js';
import { checkMembers, type Model } from './members.js';
import type { SlideOptions } from './options.js';
import { noteHashed, noteStock } from './report.js';
import { headNames, openStoredHead, storeHead } from './stored-head.js';

export interface Job {
  model: Model;
  id: string;
  options: PretrainedModelOptions;
  slide: SlideOptions;
  /** Generates from one input of the user's sample. */
  runSample(input: unknown): Promise<unknown>;
  /** If given, a head is built whatever is stored, and goes here in place of the cache. */
  prepare?(bytes: Uint8Array, file: string): Promise<void>;
}

/** Carries a failure that is the caller's to mend, and so is no reason to run as stock. */
class CallersError extends Error {}

const messageOf = (error: unknown): string => (error instanceof Error ? error.message : `${error}`);

/** Reports a build as Transformers.js reports a download, so that a page's bars show it. */
function progressOf({ id, options }: Job, file: string): (status: string, share?: number) => void {
  return (status, share) => {
    const amounts = share === undefined ? {} : { progress: 100 * share, loaded: share, total: 1 };
    try {
      options.progress_callback?.({ status, name: id, file, ...amounts });
    } catch (cause) {
      throw new CallersError('', { cause });
    }
  };
}

async function runSample(job: Job, input: unknown, index: number): Promise<void> {
  try {
    await withFailuresKeptOut(job.model, () => job.runSample(input));
  } catch (error) {
    if (error instanceof CallersError) throw error;
    const message = `The model cannot take slide.sample[${index}]: ${messageOf(error)}`;
    throw new CallersError('', { cause: new TypeError(message, { cause: error }) });
  }
}

async function hash(job: Job): Promise<void> {
  const { model, options, slide } = job;
  const sessionName = checkMembers(model);
  const stock = model.sessions[sessionName];
  const opener = openerLike(stock, options);
  const files = new ModelFiles(job.id, options);
  const graph = await readGraph(sessionName, stock, files, options);
  const { found } = graph;
  const { units, inputs } = found.outline;
  if (!worthHashing(units, inputs)) {
    throw new Error(
      `An output layer of ${units} tokens and ${inputs} inputs is not worth hashing.`,
    );
  }
  const names = await headNames(graph, slide);
  const bodyBytes = await found.writeBody({ rounds: true });
  const engine = { threads: options.session_options?.intraOpNumThreads || undefined };

  // The stock session goes first, so that the weights are never in memory twice.
  const signature = signatureOf(stock);
  await stock.release();
  delete model.sessions[sessionName];
  let decoder: SplitDecoder | undefined;
  let head: HashedHead | undefined;
  try {
    const layerBytes = await found.writeHead();
    const body = await opener(bodyBytes, graph.needs);
    decoder = new SplitDecoder(signature, found.outline, body, () => opener(layerBytes, UNROUNDED));
    const stored = job.prepare
      ? undefined
      : await openStoredHead(files, graph, names, slide, engine);
    head = stored?.head;
    if (head === undefined) {
      const progress = progressOf(job, names.own);
      progress('initiate');
      head = await buildHead({
        ...{ model, sessionName, decoder, found, slide, engine },
        runSample: (input, index) => runSample(job, input, index),
        onProgress: (share) => progress('progress', share),
      });
      const bytes = await head.toLeanBytes();
      if (job.prepare) await job.prepare(bytes, names.shared);
      else await storeHead(files, names.own, bytes);
      progress('done');
    }
    if (!head.stats().hashed) {
      throw new Error('No search short of scoring every token reaches the agreement.');
    }
    const counts = generateWithHead(model, sessionName, decoder, head);
    noteHashed(model, head, stored?.from ?? 'built', counts);
  } catch (error) {
    head?.dispose();
    await decoder?.release();
    delete model.sessions[sessionName];
    if (error instanceof CallersError) throw error;
    model.sessions[sessionName] = await opener(graph.source, graph.needs).catch(
      (cause: unknown) => {
        throw new CallersError('', { cause });
      },
    );
    throw error;
  }
}

export async function accelerate(job: Job): Promise<void> {
  try {
    await hash(job);
  } catch (error) {
    if (!(error instanceof CallersError)) return noteStock(job.model, messageOf(error));
    await job.model.dispose();
    throw error.cause;
  }
}

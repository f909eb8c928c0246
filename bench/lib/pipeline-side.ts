/** One side of a comparison of whole pipelines. It runs in a process of its own, or in a page. */
import * as stock from '@huggingface/transformers';
import { pipeline, reportOf } from '../../src/transformers.js';

export interface Setup {
  hashed: boolean;
  task: string;
  id: string;
  dtype: string;
  threads: number;
}

export interface Run {
  seconds: number;
  secondsToFirstToken: number;
  tokens: number[];
}

let pipe;

/** Gives the seconds that it took. */
export async function load({ hashed, task, id, dtype, threads }: Setup): Promise<number> {
  await pipe?.dispose();
  const { wasm } = stock.env.backends.onnx;
  if (wasm) wasm.numThreads = threads;
  const session_options = { intraOpNumThreads: threads, interOpNumThreads: 1 };
  const start = performance.now();
  pipe = await (hashed ? pipeline : stock.pipeline)(task, id, { dtype, session_options });
  return (performance.now() - start) / 1000;
}

/** The input is a text, or the samples of a sound. */
export async function run(input: string | number[], options: object, seed: number): Promise<Run> {
  const given = typeof input === 'string' ? input : Float32Array.from(input);
  const tokens: number[] = [];
  let [prompted, first] = [false, 0];
  const streamer = {
    put([[token]]: bigint[][]) {
      if (prompted && tokens.push(Number(token)) === 1) first = performance.now();
      prompted = true;
    },
    end: () => (prompted = false),
  };
  stock.random.seed(seed);
  const start = performance.now();
  await pipe(given, { ...options, streamer });
  const seconds = (performance.now() - start) / 1000;
  return { seconds, secondsToFirstToken: (first - start) / 1000, tokens };
}

export const report = () => reportOf(pipe);

/** The process's resident bytes, once its garbage is gone. A page cannot tell. */
export async function memory(): Promise<number | undefined> {
  if (!globalThis.gc) return undefined;
  globalThis.gc();
  // Array buffers are freed on another thread.
  await new Promise((resolve) => setTimeout(resolve, 200));
  return process.memoryUsage.rss();
}

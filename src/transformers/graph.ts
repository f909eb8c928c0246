/** A model's decoder as its files hold it: finds the head there, and opens sessions as stock would. */
import { env, type PretrainedModelOptions } from '@huggingface/transformers';
import { nodeFiles } from '../base/atomic-file.js';
import { findHead } from '../onnx/find-head.js';
import type { FoundHead } from '../onnx/types.js';
import { bytesOf, type FileSource, type ModelFiles } from './files.js';
import type { Session, SessionClass } from './members.js';

const SUFFIXES: Record<string, string> = { fp32: '', q8: '_quantized' };
const CPU_DEVICES = ['cpu', 'wasm'];
/** ONNX Runtime's level for errors only, which is the default of Transformers.js. */
const LOG_LEVEL = 3;

/** What a session needs beyond the user's options. */
export interface Needs {
  /** ONNX Runtime's `session.*` settings. */
  settings?: Record<string, string>;
  /** The graph's external files, by the names that it uses. */
  external?: Map<string, Uint8Array | ArrayBuffer>;
}

/**
 * Within a whole model, ONNX Runtime multiplies by a dequantised embedding in floats. Given that
 * product alone, it would fuse it into one that rounds its input to 8 bits.
 */
export const UNROUNDED: Needs = { settings: { disable_quant_qdq: '1' } };

/** Opens a session with the stock one's options. */
export type Opener = (graph: FileSource, needs: Needs) => Promise<Session>;

export function openerLike(stock: Session, { session_options }: PretrainedModelOptions): Opener {
  const { config } = stock;
  const executionProviders = session_options?.executionProviders ?? [config.device];
  const names = executionProviders.map((each) => (typeof each === 'string' ? each : each.name));
  if (!names.every((name) => CPU_DEVICES.includes(name))) {
    throw new Error(`The decoder's device is ${names.join(', ')}, and hashing pays only on a CPU.`);
  }
  const Runtime = stock.constructor as unknown as SessionClass;
  const options = { logSeverityLevel: LOG_LEVEL, ...session_options, executionProviders };
  return async (graph, { settings, external }) => {
    // A runtime in a worker takes the bytes away, and we may need them again.
    if (env.backends.onnx.wasm?.proxy) graph = graph.slice();
    const extra = { ...options.extra, session: { ...settings, ...options.extra?.session } };
    const externalData = Array.from(external ?? [], ([path, data]) => ({ path, data }));
    return Object.assign(await Runtime.create(graph, { ...options, extra, externalData }), {
      config,
    });
  };
}

export interface Graph {
  /** The path in the model's folder, less `.onnx`. */
  stem: string;
  found: FoundHead;
  source: FileSource;
  /** With these, ONNX Runtime finds the graph's external files. */
  needs: Needs;
}

export async function readGraph(
  sessionName: string,
  { config: { dtype } }: Session,
  files: ModelFiles,
  { model_file_name, subfolder = 'onnx', session_options = {} }: PretrainedModelOptions,
): Promise<Graph> {
  const folder = `${subfolder ?? ''}/`;
  const base = sessionName === 'model' ? (model_file_name ?? 'model') : sessionName;
  const stem = folder + base + (SUFFIXES[dtype] ?? `_${dtype}`);
  const source = await files.read(`${stem}.onnx`);
  const given = session_options.externalData;

  if (typeof source === 'string' && !given) {
    const beside = nodeFiles().paths.dirname(source);
    const settings = { model_external_initializers_file_folder_path: beside };
    return { stem, source, found: await findHead(source), needs: { settings } };
  }

  const external = new Map<string, Uint8Array | ArrayBuffer>();
  async function readExternal(path: string): Promise<Uint8Array | ArrayBuffer> {
    if (!external.has(path)) {
      const data = given?.find((file) => file.path === path)?.data ?? folder + path;
      external.set(path, typeof data === 'string' ? await bytesOf(await files.read(data)) : data);
    }
    return external.get(path)!;
  }
  const found = await findHead(source, { externalData: readExternal });
  for (const path of found.outline.externalFiles) await readExternal(path);
  return { stem, source, found, needs: { external } };
}

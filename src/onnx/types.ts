/** What goes into the cutting of an ONNX model, and what comes out. */

/** A model's bytes or, in Node, the path of its file. */
export type OnnxSource = Uint8Array | ArrayBuffer | string;

/** A file that holds some of a model's weights, in the form that ONNX Runtime takes it. */
export interface ExternalFile {
  /** The name by which the model refers to it, such as 'model.onnx_data'. */
  path: string;
  data: Uint8Array | ArrayBuffer;
}

export type FetchExternal = (path: string) => Promise<Uint8Array | ArrayBuffer | undefined>;

export interface CutOptions {
  /** The output that the head computes. Default 'logits'. */
  output?: string;
  /**
   * The model's external files, or a function that fetches one by its name if it is needed. For a
   * path, a file that is not given is read from beside the model.
   */
  externalData?: readonly ExternalFile[] | FetchExternal;
}

/** What is known of a head before its weights are read. */
export interface HeadOutline {
  /** The number of neurons. */
  units: number;
  /** The length of one input. */
  inputs: number;
  /** The body's new output. It has the logits' shape, but for a last axis of `inputs`. */
  hidden: { name: string; type: 'float32' };
  /** The output that the body no longer has. */
  logits: { name: string; type: 'float32' | 'float16' | 'bfloat16' | 'float64' };
  /**
   * Turns a neuron's score into its logit, where the model goes on after the bias, as with a tanh
   * cap. It never decreases, so the best neurons are the same with it and without.
   */
  tail?: (score: number) => number;
  /** The external files that the body still needs. It shares them, unchanged, with the model. */
  externalFiles: string[];
}

/** A head's weights as floats, whatever they were stored as. */
export interface HeadLayer {
  /** [units × inputs], a neuron a row. */
  weights: Float32Array;
  /** [units]. Zeros if the model has none. */
  bias: Float32Array;
}

export interface CutHead extends HeadOutline, HeadLayer {
  /** An ONNX model without the head, and without the weights that only the head used. */
  body: Uint8Array;
}

/** A head that has been found. Each method does only its own work, in slices, at every call. */
export interface FoundHead {
  outline: HeadOutline;
  /** With `rounds`, and a head that may round its input, the body has the result as one more output. */
  writeBody(options?: { rounds: boolean }): Promise<Uint8Array>;
  /** The nodes that were cut off, as a model with its weights inside: `hidden` in, `logits` out. */
  writeHead(): Promise<Uint8Array>;
  /** The weights go into a new array, or `into` one of their length. */
  readLayer(onProgress?: (share: number) => void, into?: Float32Array): Promise<HeadLayer>;
  /**
   * A checksum, in 32 hex digits, of all that `readLayer` depends on, taken from the weights as they
   * are stored. It tells models apart, but is no defence against one that was forged to match.
   */
  key(): Promise<string>;
}

export type UnknownHeadReason =
  /** The model has no output of that name. */
  | 'no-output'
  /** The output does not come from a product, a bias and an increasing function. */
  | 'operator'
  /** The weights are not constant, or are stored in a way that we cannot read. */
  | 'weights'
  /** The branches of an `If` end in different heads. */
  | 'branches'
  /** Something else in the model needs the scores, so the body would compute them anyway. */
  | 'shared';

/** The model may well be sound, but it has no head that we can cut. */
export class UnknownHeadError extends Error {
  constructor(
    readonly reason: UnknownHeadReason,
    why: string,
  ) {
    super(`The model has no head that can be cut: ${why}.`);
  }
}

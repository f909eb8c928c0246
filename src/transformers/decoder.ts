/** A decoder in two sessions: its body, and the stock output layer for when every logit is wanted. */
import { concatenate } from '../base/arrays.js';
import { roundedName } from '../onnx/rounding.js';
import type { HeadOutline } from '../onnx/types.js';
import type { RuntimeTensor, RuntimeTensors, Session } from './members.js';

/** Each row's last position, from [rows × positions × inputs]. */
export function lastPositions({ data, dims }: RuntimeTensor): Float32Array {
  const [length, inputs] = [data.length / dims[0], dims.at(-1)!];
  const rows = Array.from({ length: dims[0] }, (_, row) =>
    data.subarray((row + 1) * length - inputs, (row + 1) * length),
  );
  return concatenate<Float32Array>(rows, Float32Array);
}

/** A float tensor of the same runtime. A page may hold two copies of the runtime's classes. */
export function runtimeTensorLike(
  other: RuntimeTensor,
  data: Float32Array,
  dims: number[],
): RuntimeTensor {
  const Runtime = other.constructor as new (...args: unknown[]) => RuntimeTensor;
  return new Runtime('float32', data, dims);
}

/** What Transformers.js reads of a session, which ONNX Runtime forgets when it is released. */
export type Signature = Omit<Session, 'run' | 'release'>;

export function signatureOf(session: Session): Signature {
  const { inputNames, inputMetadata, outputNames, outputMetadata, config } = session;
  return { inputNames, inputMetadata, outputNames, outputMetadata, config };
}

type LogitsMaker = (hidden: RuntimeTensor, rounded: RuntimeTensor) => Promise<RuntimeTensor>;

export class SplitDecoder {
  private layer: Promise<Session> | undefined;

  constructor(
    private readonly signature: Signature,
    readonly outline: HeadOutline,
    private readonly body: Session,
    /** Called when logits are first wanted, which for most users is never. */
    private readonly openLayer: () => Promise<Session>,
  ) {}

  /**
   * A session to stand in for the stock one. By default it gives the same outputs. `logitsOf` may
   * make something else of the output layer's input, which it also gets as that layer rounds it.
   */
  session(logitsOf: LogitsMaker = (hidden) => this.logits(hidden)): Session {
    const { hidden, logits } = this.outline;
    return {
      ...this.signature,
      run: async (feeds): Promise<RuntimeTensors> => {
        const {
          [hidden.name]: input,
          [roundedName(hidden.name)]: rounded = input,
          ...others
        } = await this.body.run(feeds);
        return { [logits.name]: await logitsOf(input, rounded), ...others };
      },
      release: () => this.release(),
    };
  }

  /** The stock model's logits, from the stock model's own operators. */
  async logits(input: RuntimeTensor): Promise<RuntimeTensor> {
    const { hidden, logits } = this.outline;
    this.layer ??= this.openLayer().catch((error: unknown) => {
      // Memory may have been short, so the next call tries again.
      this.layer = undefined;
      throw error;
    });
    const layer = await this.layer;
    return (await layer.run({ [hidden.name]: input }))[logits.name];
  }

  /** Frees the stock output layer until it is wanted again. */
  async releaseLayer(): Promise<void> {
    const { layer } = this;
    this.layer = undefined;
    await (await layer?.catch(() => undefined))?.release();
  }

  async release(): Promise<void> {
    await this.releaseLayer();
    await this.body.release();
  }
}

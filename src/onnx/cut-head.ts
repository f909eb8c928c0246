import type { CutHead, CutOptions, OnnxSource } from './types.js';

/**
 * Cuts the output layer off an ONNX model. The result has a `body`, which gives the layer's input
 * in place of the logits, and the layer's `weights`, `bias` and `inputs` as `HashedHead.build` takes
 * them. It needs no runtime, and changes neither the bytes nor the files that it is given.
 *
 * @throws UnknownHeadError if the model does not end in a layer that we understand.
 */
export async function cutHead(model: OnnxSource, options?: CutOptions): Promise<CutHead> {
  // Programs that only use a head do not load the reader or its protobuf library.
  const { findHead } = await import('./find-head.js');
  const head = await findHead(model, options);
  return { ...head.outline, ...(await head.readLayer()), body: await head.writeBody() };
}

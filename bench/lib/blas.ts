import { hasPythonPeer, startPython, withArrayFiles } from './peers.js';
import type { Side } from './turns.js';

interface Layer {
  weights: Float32Array;
  bias?: Float32Array;
  inputs: number;
}

/** NumPy's exact top neuron of a layer for the inputs `x`, on one thread. */
export async function startBlas({ weights, bias, inputs }: Layer, x: Float32Array) {
  if (!hasPythonPeer('numpy')) return undefined;
  const peer = await withArrayFiles({ weights, bias: bias ?? new Float32Array(0), x }, (folder) =>
    startPython('blas', { folder, inputs, threads: 1 }),
  );
  return {
    name: `NumPy, ${await peer.call<string>('name')}`,
    /** The seconds for a query, in the median of some calls with this many rows. */
    side(rows: number, calls: number): Side {
      return () => peer.call('seconds_a_query', rows, calls);
    },
    close: peer.close,
  };
}

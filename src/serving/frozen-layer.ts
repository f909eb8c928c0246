import { checkInteger } from '../base/check.js';
import { DEFAULT_SEED } from '../base/random.js';
import type { State } from '../base/rows.js';
import { damaged, prefixed, under } from '../base/state.js';
import { between, type Steps } from '../base/steps.js';
import { createKernels, type EngineOptions } from '../kernels/index.js';
import { calibrate, type Goal } from '../retrieval/calibration/calibrate.js';
import { RankedTable } from '../retrieval/ranked/ranked-table.js';
import { MAX_WIDTH } from '../retrieval/ranked/rotation.js';
import { RoundedTable } from '../retrieval/ranked/rounded-table.js';
import type { Inputs, Neurons } from '../retrieval/retrieval.js';
import { FloatRows } from './float-rows.js';
import { exportSearch, savedSearch, TABLE } from './saved-search.js';
import { checkWeightsInSteps } from './saved-weights.js';
import { Searcher } from './searcher.js';

/** Below this, hashing and sampling cost about what they save. */
export const SMALLEST_HASHED = 2048;

export function worthHashing(units: number, inputs: number): boolean {
  return units >= SMALLEST_HASHED && inputs <= MAX_WIDTH;
}

export function checkLayerSeed(seed: number | undefined): number {
  const { MIN_SAFE_INTEGER, MAX_SAFE_INTEGER } = Number;
  return checkInteger('seed', seed ?? DEFAULT_SEED, MIN_SAFE_INTEGER, MAX_SAFE_INTEGER);
}

export interface FrozenShape {
  units: number;
  inputs: number;
  seed: number;
}

/**
 * A searcher that owns its neurons and its table, neither of which ever learns. Fill its `arrays`,
 * and then call `calibrate` or `importState`.
 */
export class FrozenLayer extends Searcher {
  private goal = 0;

  static floats(
    { units: count, inputs: width, seed }: FrozenShape,
    engine: EngineOptions = {},
    hashed = worthHashing(count, width),
  ): FrozenLayer {
    const kernels = createKernels(engine);
    const [weights, bias] = [kernels.floats(count * width), kernels.floats(count)];
    const rows = new FloatRows(kernels, { weights, bias, count, width });
    const options = { width, seed, geometry: 'innerProduct' } as const;
    const table = hashed ? new RankedTable(kernels, options) : undefined;
    return new FrozenLayer(kernels, rows, table, seed);
  }

  /** A layer in 8 bits is always hashed. It gets its neurons from `round` or from a saved one. */
  static rounded({ units, inputs, seed }: FrozenShape, engine: EngineOptions = {}): FrozenLayer {
    const kernels = createKernels(engine);
    const table = new RoundedTable(kernels, { count: units, width: inputs, seed });
    return new FrozenLayer(kernels, table, table, seed);
  }

  get neurons(): Neurons {
    return this.rows.neurons;
  }

  /** What holds the weights and the bias, by the names under which they are saved. */
  get arrays(): Record<string, Float32Array | Uint8Array> {
    const { weights, bias, rounded } = this.neurons;
    return rounded ? { ...rounded, priors: bias } : { weights, bias };
  }

  get hashed(): boolean {
    return this.table !== undefined;
  }

  get bytes(): number {
    const arrays = Object.values(this.arrays);
    return arrays.reduce((total, array) => total + array.byteLength, this.table?.bytes ?? 0);
  }

  /** Fits the table to inputs like `sample`, and finds the stop that reaches the goal on them. */
  *calibrate(sample: Inputs, goal: Goal): Steps {
    const { kernels, neurons, table: retrieval } = this;
    if (!retrieval) return;
    yield* between(0, 0.5, retrieval.rebuild(neurons, sample, 'thorough'));
    const subject = { kernels, neurons, retrieval };
    const calibration = yield* between(0.5, 1, calibrate(subject, sample, goal));
    this.goal = goal.agreement;
    this.plan = { mode: 'calibrated', ...calibration };
  }

  /** Takes over the neurons, buckets and stop of a hashed float layer of the same shape. */
  *round(floats: FrozenLayer): Steps {
    const state = floats.exportState();
    yield* (this.table as RoundedTable).round(floats.neurons, under(TABLE, state));
    yield* this.importState(state);
  }

  /** All but `arrays`. */
  exportState(): State {
    const { table, plan, goal } = this;
    if (!table || plan.mode === 'exact') return {};
    return { ...prefixed(TABLE, table.exportState()), ...exportSearch({ plan, goal }) };
  }

  /** It takes the state of a calibrated `SparseLayer` too. */
  *importState(state: State): Steps {
    yield* checkWeightsInSteps(this.kernels, this.arrays);
    if (!this.table) return;
    if (!('stop' in state)) throw damaged('stop');
    const { plan, goal } = savedSearch(state, this.units);
    yield* this.table.importState(this.neurons, under(TABLE, state));
    this.plan = plan;
    this.goal = goal;
  }

  dispose(): void {
    this.kernels.dispose();
  }
}

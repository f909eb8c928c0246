import { checkOptions } from '../base/options.js';
import type { EngineOptions } from '../kernels/index.js';
import { ENGINE_OPTIONS, type ExactIndexOptions, POINT_OPTIONS } from './index-options.js';
import type { AnyId, Id } from './index-options.js';
import { PointIndex, type SavedIndex } from './point-index.js';

/** Compares each query with every point. The truth against which `LshIndex` is measured. */
export class ExactIndex<Key extends AnyId = Id> extends PointIndex<Key> {
  constructor(options: ExactIndexOptions) {
    checkOptions('ExactIndex', options, [...POINT_OPTIONS, ...ENGINE_OPTIONS]);
    super(options);
  }

  /** Opens a file that either kind of index saved. Node only. */
  static async load<Key extends AnyId = Id>(
    path: string,
    options: EngineOptions = {},
  ): Promise<ExactIndex<Key>> {
    return PointIndex.openFile<Key, ExactIndex<Key>>(path, options, ExactIndex.creator(options));
  }

  /** Opens what `toBytes` gave. */
  static fromBytes<Key extends AnyId = Id>(
    bytes: Uint8Array | ArrayBuffer,
    options: EngineOptions = {},
  ): ExactIndex<Key> {
    return PointIndex.openBytes<Key, ExactIndex<Key>>(bytes, options, ExactIndex.creator(options));
  }

  private static creator<Key extends AnyId>(options: EngineOptions) {
    checkOptions('load', options, ENGINE_OPTIONS);
    return (meta: SavedIndex) => new ExactIndex<Key>({ ...meta.options, ...options });
  }
}

import { checkPath } from '../base/check.js';
import { openBytes, openFile } from '../base/open.js';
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
    return openFile(checkPath(path), ExactIndex.opener<Key>(options));
  }

  /** Opens what `toBytes` gave. */
  static fromBytes<Key extends AnyId = Id>(
    bytes: Uint8Array | ArrayBuffer,
    options: EngineOptions = {},
  ): ExactIndex<Key> {
    return openBytes(bytes, ExactIndex.opener<Key>(options));
  }

  private static opener<Key extends AnyId>(options: EngineOptions) {
    checkOptions('load', options, ENGINE_OPTIONS);
    const create = (meta: SavedIndex) => new ExactIndex<Key>({ ...meta.options, ...options });
    return PointIndex.openerWith<Key, ExactIndex<Key>>(options, create);
  }
}

// An app that only loads saved models imports the package for its side effects alone.
import * as tf from '@tensorflow/tfjs';
import 'tfjs-slide';

const { classNameMap } = tf.serialization.SerializationMap.getMap();
for (const name of ['SlideDense', 'SparseEmbedding']) {
  if (!classNameMap[name]) throw new Error(`The bundle does not register ${name}.`);
}

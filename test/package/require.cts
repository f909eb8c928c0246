/* eslint-disable @typescript-eslint/no-require-imports -- `require` is what this file tests. */
// A user's program. scripts/check-package.js compiles and runs it against the installed package.
import assert = require('node:assert/strict');
import tf = require('@tensorflow/tfjs');
import slide = require('tfjs-slide');
import ann = require('tfjs-slide/ann');

const index = new ann.LshIndex({ metric: 'cosine', dimension: 2 });
index.add('east', [1, 0]);
index.add('north', [0, 1]);
assert.equal(index.search([0.1, 1], 1)[0].id, 'north');

const output = slide.slideDense({ units: 10, activation: 'softmax', inputShape: [2] });
assert.ok(output instanceof tf.layers.Layer, 'There are two copies of TF.js.');
const model = tf.sequential({ layers: [output] });
model.compile({ optimizer: 'adam', loss: output.loss });
const x = tf.eye(2);
void model.fit(x, tf.tensor1d([7, 3]), { epochs: 100, verbose: 0 }).then(() => {
  assert.deepEqual(slide.predictTopK(model, x, 1).indices.arraySync(), [[7], [3]]);
});

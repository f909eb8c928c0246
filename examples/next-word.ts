/** A recurrent next-word model of WordNet's definitions, with a label at every step. */
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { predictTopK, sampleIds, slideDense, sparseEmbedding } from 'tfjs-slide';
import { readDefinitions } from './wordnet-task.js';

const STEPS = 6;

await tf.setBackend('wasm');

const split = (text: string): string[] => text.toLowerCase().match(/[a-z]+/g) ?? [];
const sentences = readDefinitions()
  .filter((_, row) => row % 12 === 0)
  .map(({ text }) => split(text));
const words = [...new Set(sentences.flat())];
const ids = new Map(words.map((word, id) => [word, id]));

/** The ids of `STEPS` words from `start` on, padded with -1. */
const encode = (sentence: string[], start = 0) =>
  Array.from({ length: STEPS }, (_, step) => ids.get(sentence[start + step]) ?? -1);

const output = slideDense({ units: words.length, activation: 'softmax' });
const model = tf.sequential({
  layers: [
    sparseEmbedding({
      inputDim: words.length,
      outputDim: 40,
      combiner: 'none',
      inputShape: [STEPS],
    }),
    tf.layers.simpleRNN({ units: 40, returnSequences: true }),
    output,
  ],
});
model.compile({ optimizer: 'adam', loss: output.loss });

console.log(`${sentences.length} sentences, ${words.length} words`);
const x = tf.tensor(sentences.map((sentence) => encode(sentence)));
const y = tf.tensor(sentences.map((sentence) => encode(sentence, 1)));
await model.fit(x, y, {
  epochs: 2,
  batchSize: 128,
  verbose: 0,
  callbacks: {
    onEpochEnd: (epoch, logs) => console.log(`Epoch ${epoch + 1}: loss ${logs!.loss.toFixed(2)}`),
  },
});

for (const prompt of ['the act', 'a person', 'of or', 'a genus']) {
  const sentence = split(prompt);
  const { indices } = predictTopK(model, tf.tensor([encode(sentence)]), 3);
  const guesses = (indices.arraySync() as number[][][])[0][sentence.length - 1];
  console.log(`${prompt} … ${guesses.map((id) => words[id]).join(' | ')}`);

  // Draws can reach every word, and not only the best few.
  while (sentence.length <= STEPS) {
    const drawn = sampleIds(model, tf.tensor([encode(sentence)]), { temperature: 0.8 });
    sentence.push(words[drawn.dataSync()[sentence.length - 1]]);
  }
  console.log(`  drawn: ${sentence.join(' ')}`);
}

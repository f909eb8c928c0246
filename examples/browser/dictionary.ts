/** The model behind the page: from a definition to its likeliest words, hashed and dense. */
import * as tf from '@tensorflow/tfjs';
import { padRows, predictTopK, TextVectorizer, toDense } from 'tfjs-slide';

const WORDS_SHOWN = 5;
/** Browsers round their clocks, so a query is repeated for this long. */
const TIMING_MS = 30;

export interface Answer {
  words: { word: string; probability: number }[];
  milliseconds: number;
}

export async function loadDictionary(folder: string) {
  const response = await fetch(`${folder}/vocabulary.json`);
  if (!response.ok) throw new Error(`${response.url} gave status ${response.status}.`);
  const vocabulary = await response.json();
  const labels: string[] = vocabulary.labels;
  const vectorizer = TextVectorizer.fromJSON(vocabulary.vectorizer);
  const hashed = await tf.loadLayersModel(`${folder}/model.json`);
  const dense = toDense(hashed);

  function ask(model: tf.LayersModel, x: tf.Tensor): Answer {
    const query = () =>
      tf.tidy(() => {
        const { indices, values } = predictTopK(model, x, WORDS_SHOWN);
        const probabilities = values.dataSync();
        return Array.from(indices.dataSync(), (id, i) => ({
          word: labels[id],
          probability: probabilities[i],
        }));
      });
    // Not timed: the first call may compile shaders or build the hash table.
    const words = query();
    const start = performance.now();
    let calls = 0;
    for (; calls === 0 || performance.now() - start < TIMING_MS; calls++) query();
    return { words, milliseconds: (performance.now() - start) / calls };
  }

  return {
    size: labels.length,
    /** Undefined when the model knows no word of the definition. */
    lookUp(definition: string): { hashed: Answer; dense: Answer } | undefined {
      const bag = vectorizer.transform([definition]);
      if (bag.ids.length === 0) return undefined;
      const x = padRows(bag);
      try {
        return { hashed: ask(hashed, x), dense: ask(dense, x) };
      } finally {
        x.dispose();
      }
    },
  };
}

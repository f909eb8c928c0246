/**
 * Finds the definitions in WordNet that are nearly the same, without comparing all pairs.
 *
 *   npx tsx examples/near-duplicates.ts
 */
import { LshIndex, shingles } from 'tfjs-slide/ann';
import { readDefinitions } from './wordnet-task.js';

const texts = [...new Set(readDefinitions().map(({ text }) => text))].filter(
  (text) => text.length > 60,
);

const index = new LshIndex({ metric: 'jaccard', threshold: 0.8, recall: 0.95 });
index.addAll(texts.map((text) => shingles(text)));
const pairs = index.pairs();

const { distances, ladder } = index.stats();
const all = (texts.length * (texts.length - 1)) / 2;
console.log(`${pairs.length} pairs among ${texts.length} definitions.`);
console.log(
  `${ladder[0].tables} tables of ${ladder[0].hashesPerTable} hashes compared ${distances} pairs of ${all}.`,
);

for (const { a, b, distance } of pairs.filter((_, i) => i % Math.ceil(pairs.length / 5) === 0)) {
  console.log(`\n${(1 - distance).toFixed(2)}  ${texts[a as number]}\n      ${texts[b as number]}`);
}

const sentence =
  'A warm-blooded, egg-laying vertebrate characterised by feathers and forelimbs modified as wings';
const [nearest] = index.search(shingles(sentence), 1);
console.log(
  `\nNearest to "${sentence}":\n${(1 - nearest.distance).toFixed(2)}  ${texts[nearest.id as number]}`,
);

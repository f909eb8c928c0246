/** Small tasks on which a narrow network falls short, each in a way that one kind of evidence mends. */
import { Random } from '../../src/base/random.js';

/** A word of seven letters for each number. */
export function wordOf(n: number): string {
  const random = new Random(n, 'word');
  return Array.from({ length: 7 }, () => 'abcdefghijklmnopqrtuvwxyz'[random.below(25)]).join('');
}

/** Texts with one to three of 60 labels. Each label adds two of its six words, and half the time its name. */
export function tagged(rows: number, seed = 1) {
  const random = new Random(seed, 'tagged');
  return Array.from({ length: rows }, () => {
    const labels = [
      ...new Set(Array.from({ length: 1 + random.below(3) }, () => random.below(60))),
    ];
    // Neighbouring labels share half of their words.
    const words = labels.flatMap((label) => [
      wordOf(1000 + 3 * label + random.below(6)),
      wordOf(1000 + 3 * label + random.below(6)),
      wordOf(random.below(2) ? label : 5000 + random.below(200)),
    ]);
    return { input: words.join(' '), labels: labels.map(wordOf) };
  });
}

/** Points whose label is their ring, which no linear model can tell. They lie in a plane. */
export function rings(rows: number, width: number, seed = 1) {
  const random = new Random(seed, 'rings');
  return Array.from({ length: rows }, (_, row) => {
    const angle = 2 * Math.PI * random.uniform();
    const radius = 1 + (row % 3) + 0.1 * random.normal();
    const input = Array.from({ length: width }, (_, c) => radius * Math.cos(angle + c));
    return { input, labels: [`ring${row % 3}`] };
  });
}

/** Texts of which one in four has a word that earns it a label. The others have no label. */
export function flagged(rows: number, seed = 1) {
  const random = new Random(seed, 'flagged');
  return Array.from({ length: rows }, (_, row) => {
    const labels = row % 4 === 3 ? [['spam', 'rude', 'advert'][random.below(3)]] : [];
    const words = Array.from({ length: 4 }, () => `w${random.below(30)}`);
    return {
      input: [...words, ...labels.map((label) => label + random.below(2))].join(' '),
      labels,
    };
  });
}

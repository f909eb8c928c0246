import { expect, it } from 'vitest';
import { TextVectorizer } from '../../src/data/text-vectorizer.js';
import { termsOf, tokenize } from '../../src/data/tokenize.js';

it('tokenises any script, and equal texts alike however they are encoded', () => {
  expect(tokenize("It's 2 B-52s!")).toEqual(['it', 's', '2', 'b', '52s']);
  expect(tokenize('Cafe\u0301 ＡＢ Привет हिन्दी 👍')).toEqual([
    'café',
    'ab',
    'привет',
    'हिन्दी',
    '👍',
  ]);
  expect(tokenize('abc東京x')).toEqual(['abc', '東', '京', 'x']);
  expect(termsOf('a b c', { ngrams: 3 })).toEqual(['a', 'b', 'c', 'a b', 'a b c', 'b c']);
});

it('gives sublinear, smoothed TF-IDF of unit length', () => {
  const { offsets, ids, values } = TextVectorizer.fit(['a b', 'a']).transform(['b a b new', '']);
  const b = (1 + Math.log(2)) * (1 + Math.log(3 / 2));
  expect([...offsets, ...ids]).toEqual([0, 2, 2, 1, 0]);
  expect(values[0]).toBeCloseTo(b / Math.hypot(b, 1), 6);
  expect(values[1]).toBeCloseTo(1 / Math.hypot(b, 1), 6);
});

it('survives JSON, and refuses a newer version', () => {
  const vectorizer = TextVectorizer.fit(['a b c', 'c a'], { ngrams: 2 });
  const json = JSON.parse(JSON.stringify(vectorizer));
  expect(TextVectorizer.fromJSON(json).transform(['c a b'])).toEqual(
    vectorizer.transform(['c a b']),
  );
  expect(() => TextVectorizer.fromJSON({ ...json, version: 2 })).toThrow(
    /version 2, newer than the 1/,
  );
});

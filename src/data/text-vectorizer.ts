import { checkInteger, checkList, checkNumber, show } from '../base/check.js';
import { NewerError } from '../base/errors.js';
import { checkOptions } from '../base/options.js';
import type { SparseRows } from '../base/rows.js';
import { Dictionary } from './dictionary.js';
import { RowsBuilder } from './rows-builder.js';
import { applyTfIdf, inverseFrequencies } from './tf-idf.js';
import { termsOf } from './tokenize.js';

const VERSION = 1;
/** Far above any fitted weight, which is about the logarithm of the number of texts. */
const MAX_IDF = 1e15;
export const MAX_NGRAMS = 5;

/** A `TextVectorizer` as plain data. */
export interface TextVectorizerJson {
  version: number;
  ngrams: number;
  terms: string[];
  idf: number[];
}

/** Turns texts into TF-IDF rows of unit length, over a fixed vocabulary. */
export class TextVectorizer {
  private constructor(
    private readonly vocabulary: Dictionary<string>,
    private readonly idf: Float32Array,
    private readonly ngrams: number,
  ) {}

  /** Learns every word of the texts, and with `ngrams` above 1 every run of up to that many. */
  static fit(texts: Iterable<string>, options: { ngrams?: number } = {}): TextVectorizer {
    checkOptions('fit', options, ['ngrams']);
    const ngrams = checkInteger('ngrams', options.ngrams ?? 1, 1, MAX_NGRAMS);
    const vocabulary = new Dictionary<string>('terms');
    const counts = countTerms(texts, ngrams, (term) => vocabulary.add(term));
    return new TextVectorizer(vocabulary, inverseFrequencies(counts, vocabulary.size), ngrams);
  }

  static fromJSON(json: TextVectorizerJson): TextVectorizer {
    if (json?.version > VERSION)
      throw new NewerError('The vectorizer', 'version', json.version, VERSION);
    if (json?.version !== VERSION) {
      throw new RangeError(
        `This release reads vectorizers of version ${VERSION}, not ${show(json?.version)}.`,
      );
    }
    for (const term of checkList('terms', json.terms)) {
      if (typeof term !== 'string')
        throw new TypeError(`terms must hold strings, not ${show(term)}.`);
    }
    for (const value of checkList('idf', json.idf)) checkNumber('Each idf', value, 0, MAX_IDF);
    const vocabulary = new Dictionary('terms', json.terms);
    if (vocabulary.size !== json.terms.length || vocabulary.size !== json.idf.length) {
      throw new RangeError('A saved vectorizer must have one idf for each distinct term.');
    }
    const ngrams = checkInteger('ngrams', json.ngrams, 1, MAX_NGRAMS);
    return new TextVectorizer(vocabulary, Float32Array.from(json.idf), ngrams);
  }

  /** The size of the vocabulary: feature ids run from 0 to `features` − 1. */
  get features(): number {
    return this.vocabulary.size;
  }

  /** One row for each text. Terms outside the vocabulary are left out. */
  transform(texts: Iterable<string>): SparseRows {
    const rows = countTerms(texts, this.ngrams, (term) => this.vocabulary.find(term));
    applyTfIdf(rows, this.idf);
    return rows;
  }

  toJSON(): TextVectorizerJson {
    // Nine digits restore a 32-bit float exactly.
    const idf = Array.from(this.idf, (value) => Number(value.toPrecision(9)));
    return { version: VERSION, ngrams: this.ngrams, terms: [...this.vocabulary.keys], idf };
  }
}

function countTerms(
  texts: Iterable<string>,
  ngrams: number,
  idOf: (term: string) => number,
): SparseRows {
  if (typeof texts === 'string') throw new TypeError('texts must be a list: pass [text].');
  const builder = new RowsBuilder();
  for (const text of texts) {
    for (const term of termsOf(text, { ngrams })) builder.push(idOf(term));
    builder.endMergedRow();
  }
  return builder.finish();
}

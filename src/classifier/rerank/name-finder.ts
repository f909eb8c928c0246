/** Finds the names of labels in a text. */
import type { IdRows } from '../../base/rows.js';
import { eachInSteps, type Steps } from '../../base/steps.js';
import { Dictionary } from '../../data/dictionary.js';
import { RowsBuilder } from '../../data/rows-builder.js';
import { rowCounts } from '../../data/tf-idf.js';
import { tokenize } from '../../data/tokenize.js';
import { SEARCHED_CHARACTERS } from '../text-store.js';
import { transposeRows } from './rows.js';

/** Words that share this many first characters count as forms of one word. */
const STEM_LENGTH = 5;
const LETTER = /\p{L}/u;
const CAMEL_HUMP = /(\p{Ll})(\p{Lu})/gu;

/** A plural's final s is not part of its stem. */
const stemOf = (word: string): string =>
  (word.length > 3 && word.endsWith('s') ? word.slice(0, -1) : word).slice(0, STEM_LENGTH);

/** Where a whole name stands in a text, word for word. */
export interface Mention {
  label: number;
  start: number;
  end: number;
}

/** What a text has of the names. */
export interface Reading {
  tokens: string[];
  /** Each token's place among the words of all names, or −1. */
  words: number[];
  /** The first mention of each name. */
  mentions: Map<number, Mention>;
}

export class NameFinder {
  private constructor(
    /** The words of each label's name. A name with no letter has none. */
    readonly names: IdRows,
    readonly words: Dictionary<string>,
    /** The stem of each of `words`. */
    readonly stemIds: Int32Array,
    readonly stems: Dictionary<string>,
    /** For each word, the labels in whose name it is the rarest. */
    private readonly labelsByWord: IdRows,
  ) {}

  static *of(labels: readonly string[]): Steps<NameFinder> {
    const words = new Dictionary<string>('words in the names of labels');
    const stems = new Dictionary<string>('words in the names of labels');
    const names = new RowsBuilder();
    yield* eachInSteps(labels.length, (label) => {
      const name = LETTER.test(labels[label]) ? labels[label].replace(CAMEL_HUMP, '$1 $2') : '';
      for (const word of tokenize(name)) names.push(words.add(word));
      names.endRow();
    });
    const { offsets, ids } = names.finish();
    const stemIds = new Int32Array(words.size);
    yield* eachInSteps(words.size, (id) => (stemIds[id] = stems.add(stemOf(words.keys[id]))));

    const uses = rowCounts({ offsets, ids }, words.size);
    const rarest = new RowsBuilder();
    yield* eachInSteps(labels.length, (label) => {
      let best = offsets[label];
      for (let p = best; p < offsets[label + 1]; p++) if (uses[ids[p]] < uses[ids[best]]) best = p;
      if (best < offsets[label + 1]) rarest.push(ids[best]);
      rarest.endRow();
    });
    const labelsByWord = yield* transposeRows(rarest.finish(), words.size);
    return new NameFinder({ offsets, ids }, words, stemIds, stems, labelsByWord);
  }

  read(text: string): Reading {
    const tokens = tokenize(text.slice(0, SEARCHED_CHARACTERS));
    const words = tokens.map((token) => this.idOf(token));
    const mentions = new Map<number, Mention>();
    const { offsets, ids: labels } = this.labelsByWord;
    words.forEach((word, place) => {
      if (word < 0) return;
      for (let p = offsets[word]; p < offsets[word + 1]; p++) {
        const mention = this.mentionAround(labels[p], words, place);
        if (mention && !mentions.has(mention.label)) mentions.set(mention.label, mention);
      }
    });
    return { tokens, words, mentions };
  }

  /** Each token's place among the stems of all names, or −1. */
  stemsOf({ tokens, words }: Reading): number[] {
    return words.map((word, i) =>
      word < 0 ? this.stems.find(stemOf(tokens[i])) : this.stemIds[word],
    );
  }

  /** A plural that is in no name stands for its singular. */
  private idOf(token: string): number {
    const id = this.words.find(token);
    return id < 0 && token.length > 3 && token.endsWith('s')
      ? this.words.find(token.slice(0, -1))
      : id;
  }

  /** The mention of a label that takes in the text's word at `place`, if there is one. */
  private mentionAround(label: number, words: number[], place: number): Mention | undefined {
    const { offsets, ids } = this.names;
    const first = offsets[label];
    const length = offsets[label + 1] - first;
    const start = place - (ids.indexOf(words[place], first) - first);
    if (start < 0 || start + length > words.length) return undefined;
    for (let i = 0; i < length; i++) if (words[start + i] !== ids[first + i]) return undefined;
    return { label, start, end: start + length };
  }
}

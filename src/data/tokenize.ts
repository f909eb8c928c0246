/** Scripts written without spaces. Each character is a token, and n-grams stand in for words. */
const UNSPACED = String.raw`\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}`;
const TOKEN = new RegExp(
  String.raw`[${UNSPACED}]\p{M}*|\p{Extended_Pictographic}|(?:(?![${UNSPACED}])[\p{L}\p{N}]\p{M}*)+`,
  'gu',
);
const ASCII_TOKEN = /[a-z0-9]+/g;
const NOT_ASCII = /[\u0080-\uffff]/;

/**
 * Splits text into lower-case runs of letters and digits, in any script, and single emoji.
 * Saved vocabularies depend on these rules. That rules out Intl.Segmenter, whose dictionaries
 * differ from one runtime to the next.
 */
export function tokenize(text: string): string[] {
  if (!NOT_ASCII.test(text)) return text.toLowerCase().match(ASCII_TOKEN) ?? [];
  return text.normalize('NFKC').toLowerCase().match(TOKEN) ?? [];
}

/** Appends to the tokens each run of 2 to `ngrams` of them, joined by spaces. */
function withWordNgrams(found: string[], ngrams: number): string[] {
  const tokens = found.length;
  for (let first = 0; first < tokens; first++) {
    let term = found[first];
    for (let next = first + 1; next < Math.min(tokens, first + ngrams); next++) {
      term += ' ' + found[next];
      found.push(term);
    }
  }
  return found;
}

/** Which features a text gives beside its words. */
export interface TermOptions {
  ngrams: number;
  charNgrams?: boolean;
  /** Replaces each word before anything is made of it. */
  respell?: (word: string) => string;
}

/** Every feature of a text: its tokens, their runs and, if asked for, the character n-grams of its words. */
export function termsOf(text: string, { ngrams, charNgrams, respell }: TermOptions): string[] {
  const words = respell ? tokenize(text).map(respell) : tokenize(text);
  const pieces = charNgrams ? words.flatMap(characterNgrams) : [];
  return withWordNgrams(words, ngrams).concat(pieces);
}

/** No token holds this character, so a character n-gram is never taken for a word. */
const PIECE_MARK = '\u00a7';
const SHORTEST_PIECE = 3;
const LONGEST_PIECE = 4;

export const isCharacterNgram = (term: string): boolean => term.includes(PIECE_MARK);

/** The runs of 3 and 4 characters in `<word>`, each marked. A very short word has none. */
function characterNgrams(word: string): string[] {
  const characters = ['<', ...word, '>'];
  const found: string[] = [];
  if (characters.length <= LONGEST_PIECE) return found;
  for (let first = 0; first + SHORTEST_PIECE <= characters.length; first++) {
    let piece = PIECE_MARK;
    const end = Math.min(characters.length, first + LONGEST_PIECE);
    for (let next = first; next < end; next++) {
      piece += characters[next];
      if (next + 1 - first >= SHORTEST_PIECE) found.push(piece);
    }
  }
  return found;
}

import { padded } from '../base/arrays.js';

/** Only the start of a text is searched for the names of labels, so no more of it is kept. */
export const SEARCHED_CHARACTERS = 2000;
const BLOCK_BYTES = 1 << 20;
/** UTF-8 takes at most this many bytes for a UTF-16 code unit. */
const MOST_BYTES_PER_UNIT = 3;

/** The starts of many texts, outside the JavaScript heap and its size limit. */
export class TextStore {
  private readonly blocks: Uint8Array[] = [];
  /** Where each text ends, counted through all the blocks. No text spans two blocks. */
  private ends = new Float64Array(16);
  private count = 0;
  private readonly encoder = new TextEncoder();

  add(text: string): void {
    const kept = text.slice(0, SEARCHED_CHARACTERS);
    let end = this.ends[this.count - 1] ?? 0;
    if (kept) {
      const room = this.blocks.length * BLOCK_BYTES - end;
      if (room < MOST_BYTES_PER_UNIT * kept.length) {
        end += room;
        this.blocks.push(new Uint8Array(BLOCK_BYTES));
      }
      end += this.encoder.encodeInto(kept, this.blocks.at(-1)!.subarray(end % BLOCK_BYTES)).written;
    }
    if (this.count === this.ends.length) this.ends = padded(this.ends, 2 * this.count);
    this.ends[this.count++] = end;
  }

  at(row: number): string {
    const start = this.ends[row - 1] ?? 0;
    const end = this.ends[row];
    if (start === end) return '';
    const block = Math.floor((end - 1) / BLOCK_BYTES);
    const first = block * BLOCK_BYTES;
    const bytes = this.blocks[block].subarray(Math.max(0, start - first), end - first);
    return new TextDecoder().decode(bytes);
  }
}

/** A `TextStore` or an array. */
export interface Texts {
  at(row: number): string | undefined;
}

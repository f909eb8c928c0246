/** Compares generations with stock ones. Pages load this too. */
import { random } from '@huggingface/transformers';

export const PROMPTS = ['the cat sat', 'once upon a time', 'go', 'we saw a big red dog', 'no rain'];

/** Five seconds of a rising tone. */
export function sound(seed: number): Float32Array {
  return Float32Array.from({ length: 80_000 }, (_, i) => Math.sin((seed + 1) * 1e-6 * i * i) / 2);
}

/** The tokens that a pipeline chooses for each of its rows, as a streamer sees them. */
export async function tokensOf(pipe, input, options, seed = 1): Promise<number[][]> {
  const rows: number[][] = [];
  let prompted = false;
  const streamer = {
    put(tokens: bigint[][]) {
      if (prompted) tokens.forEach(([token], row) => (rows[row] ??= []).push(Number(token)));
      prompted = true;
    },
    end: () => (prompted = false),
  };
  random.seed(seed);
  await pipe(input, { ...options, streamer });
  return rows;
}

/** Counts the choices that two sides make after the same tokens, and how many of them differ. */
export class Tally {
  choices = 0;
  differences = 0;

  add(ours: number[][], theirs: number[][]): void {
    for (const [row, tokens] of theirs.entries()) {
      const first = tokens.findIndex((token, i) => token !== ours[row][i]);
      this.choices += first < 0 ? tokens.length : first + 1;
      if (first >= 0) this.differences++;
    }
  }

  get agreement(): number {
    return 1 - this.differences / this.choices;
  }
}

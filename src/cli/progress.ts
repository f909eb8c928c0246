const BAR_WIDTH = 20;
const REDRAW_MS = 100;
const PLAIN_LINE_MS = 5000;

interface Output {
  write(text: string): unknown;
  isTTY?: boolean;
  columns?: number;
}

/** Seconds as `42s`, `3m05s` or `1h02m`. */
export function formatSeconds(seconds: number): string {
  const whole = Math.round(seconds);
  const pad = (n: number): string => String(n).padStart(2, '0');
  if (whole < 60) return `${whole}s`;
  if (whole < 3600) return `${Math.floor(whole / 60)}m${pad(whole % 60)}s`;
  return `${Math.floor(whole / 3600)}h${pad(Math.floor(whole / 60) % 60)}m`;
}

/** Progress on standard error: a bar on a terminal, a plain line every few seconds elsewhere. */
export class ProgressBar {
  private task?: { name: string; start: number; startShare: number };
  private lastShown: number;
  private drawn = false;

  constructor(
    private readonly output: Output = process.stderr,
    private readonly now: () => number = () => performance.now(),
  ) {
    this.lastShown = now();
  }

  /** Shows that `share` (0 to 1) of the named task is done. A new name restarts the clock. */
  update(name: string, share: number, note = ''): void {
    const now = this.now();
    if (this.task?.name !== name) this.task = { name, start: now, startShare: share };
    const done = Math.min(1, Math.max(0, share));
    const pace = (now - this.task.start) / 1000 / (done - this.task.startShare);
    const filled = Math.round(done * BAR_WIDTH);
    this.status(
      name,
      this.output.isTTY ? '█'.repeat(filled) + '░'.repeat(BAR_WIDTH - filled) : '',
      `${Math.floor(100 * done)}%`,
      pace > 0 && pace < Infinity ? `${formatSeconds(pace * (1 - done))} left` : '',
      note,
    );
  }

  /** Shows the state of a task whose length is not known. */
  status(...parts: string[]): void {
    const { isTTY, columns } = this.output;
    if (this.now() - this.lastShown < (isTTY ? REDRAW_MS : PLAIN_LINE_MS)) return;
    this.lastShown = this.now();
    const line = parts.filter(Boolean).join('  ');
    // A line that wraps could not be redrawn in place.
    this.output.write(isTTY ? `\r${line.slice(0, (columns || 80) - 1)}\x1b[K` : `${line}\n`);
    this.drawn = Boolean(isTTY);
  }

  /** Prints a line that stays. */
  log(line: string): void {
    this.clear();
    this.output.write(`${line}\n`);
    this.lastShown = this.now();
  }

  /** Takes the bar off the screen. */
  clear(): void {
    if (this.drawn) this.output.write('\r\x1b[K');
    this.drawn = false;
  }
}

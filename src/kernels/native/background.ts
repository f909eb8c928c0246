/** Lets the addon's threads run some loops while JavaScript goes on. */
import type { Addon } from './find-addon.js';

/** How long the arrays of a backlog that nobody waits for are kept from the garbage collector. */
const LONGEST_HOLD_MS = 1000;

export class Background {
  /** Those with a backlog under way. The addon holds only addresses, so this keeps their arrays. */
  private static readonly running = new Set<Background>();
  private static timer: NodeJS.Timeout | undefined;

  /** The arguments of the calls in the backlog. */
  private readonly held: unknown[] = [];
  private noting = false;
  private ticket = 0;
  private failure: unknown;

  constructor(private readonly addon: Addon) {}

  start(work: () => void): void {
    if (this.noting) return work();
    this.wait();
    this.ticket = this.addon.openBacklog();
    this.noting = true;
    try {
      work();
    } finally {
      this.noting = false;
      Background.running.add(this);
      this.addon.startBacklog();
      // The global timer of some runtimes is the web's, which has no `unref`.
      const { setTimeout } = process.getBuiltinModule('node:timers');
      Background.timer ??= setTimeout(Background.finishAll, LONGEST_HOLD_MS).unref();
    }
  }

  /** To be told of every call of a loop, before it is made. */
  beforeCall(args: unknown[]): void {
    if (this.noting) this.held.push(args);
    else this.wait();
  }

  wait(): void {
    if (this.noting) return;
    if (this.ticket !== 0) this.finish();
    const { failure } = this;
    if (failure === undefined) return;
    this.failure = undefined;
    throw failure;
  }

  private static finishAll(): void {
    Background.timer = undefined;
    for (const background of Background.running) background.finish();
  }

  /** An error is kept for `wait`, since a timer has nobody to throw it to. */
  private finish(): void {
    try {
      this.addon.finishBacklog(this.ticket);
    } catch (error) {
      this.failure = error;
    }
    this.ticket = 0;
    this.held.length = 0;
    Background.running.delete(this);
  }
}

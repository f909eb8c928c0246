/** Argument checks. Each names the argument, shows the value and says what would do. */

const MAX_SHOWN = 100;

/** The built-in class of a value, such as 'Set' or 'Float32Array', even if it is of another realm. */
export function classOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/** A value as it should appear in an error message. */
export function show(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'bigint') return `${value}n`;
  try {
    const text = String(value);
    // A list in the wrong place may have a million items.
    return text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}…` : text;
  } catch {
    // An object may lack toString, or have a field of that name.
    return 'an object';
  }
}

export function checkInteger(name: string, value: unknown, min: number, max = 2 ** 31 - 1): number {
  if (typeof value !== 'number' || !Number.isInteger(value) || value < min || value > max) {
    throw new RangeError(`${name} must be an integer from ${min} to ${max}, not ${show(value)}.`);
  }
  return value;
}

export function checkNumber(name: string, value: unknown, min: number, max = Infinity): number {
  if (typeof value !== 'number' || !Number.isFinite(value) || value < min || value > max) {
    const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
    throw new RangeError(`${name} must be a finite number ${range}, not ${show(value)}.`);
  }
  return value;
}

export function checkChoice<T extends string>(
  name: string,
  value: unknown,
  choices: readonly T[],
): T {
  if (!choices.includes(value as T)) {
    throw new RangeError(
      `${name} must be one of ${choices.map(show).join(', ')}, not ${show(value)}.`,
    );
  }
  return value as T;
}

export function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw new TypeError(`${name} must be true or false, not ${show(value)}.`);
}

/** Refuses anything but a function, or nothing. */
export function checkCallback<T>(name: string, value: T): T {
  if (value === undefined || typeof value === 'function') return value;
  throw new TypeError(`${name} must be a function, not ${show(value)}.`);
}

/** Refuses what an async function or a generator returns, where a callback must answer at once. */
export function checkImmediate<T>(name: string, answer: T): T {
  if (typeof answer !== 'object' || answer === null) return answer;
  const isPromise = typeof (answer as { then?: unknown }).then === 'function';
  if (!isPromise && !classOf(answer).endsWith('Generator')) return answer;
  // Nobody else holds the promise, so its rejection would end the process.
  if (classOf(answer) === 'Promise') (answer as unknown as Promise<unknown>).catch(() => {});
  throw new TypeError(
    `${name} must answer at once, but it returned a ${isPromise ? 'promise' : 'generator'}. ` +
      'Fetch what it needs before the call.',
  );
}

/** A NaN or an infinity where a number is needed. */
export class NotFiniteError extends RangeError {}

/** Refuses anything but an object with named fields. */
export function checkObject<T>(name: string, value: T): T {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw new TypeError(`${name} must be an object, not ${show(value)}.`);
  }
  return value;
}

/** Refuses anything but an array of at most `most` entries. */
export function checkList<T>(name: string, value: T[], most = Infinity): T[] {
  if (!Array.isArray(value)) throw new TypeError(`${name} must be an array, not ${show(value)}.`);
  if (value.length > most) {
    throw new RangeError(`${name} must have at most ${most} entries, not ${value.length}.`);
  }
  return value;
}

/** Refuses NaN and infinities in a row-major matrix of the given width. */
export function checkFinite(name: string, values: ArrayLike<number>, width = values.length): void {
  for (let i = 0; i < values.length; i++) {
    if (!Number.isFinite(values[i])) {
      const place = `row ${Math.floor(i / width)}, column ${i % width}`;
      throw new NotFiniteError(
        `${name} holds ${show(values[i])} at ${place}. Replace it with a finite number.`,
      );
    }
  }
}

/** The same for a bias or logits, in which −Infinity is the usual way to ban a neuron. */
export function checkBias(name: string, values: Float32Array, width = values.length): void {
  for (let i = 0; i < values.length; i++) {
    if (values[i] < Infinity) continue;
    checkFinite(
      name,
      values.map((value) => (value === -Infinity ? 0 : value)),
      width,
    );
  }
}

export function checkPath(path: unknown): string {
  if (typeof path === 'string' && path !== '') return path;
  throw new TypeError(`path must be the name of a file, not ${show(path)}.`);
}

export function checkBytes(bytes: unknown): Uint8Array {
  if (bytes instanceof Uint8Array) return bytes;
  if (bytes instanceof ArrayBuffer) return new Uint8Array(bytes);
  throw new TypeError('bytes must be a Uint8Array or an ArrayBuffer, as toBytes() gives.');
}

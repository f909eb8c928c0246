/**
 * Protobuf messages that are read and edited as lists of fields. Nothing is copied on reading, and
 * a field that is not edited is written back byte for byte, whether or not we know what it means.
 */
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { DamageError } from '../base/errors.js';

/** These bound the memory, and the time of one step. A node takes about ten fields. */
const MAX_FIELDS = { inFile: 4_000_000, inMessage: 250_000 };

/** Bytes that are to be written end to end. */
export type Pieces = Uint8Array[];

/** Where a field lies in its message. Its tag is at `start`, and what the tag announces at `value`. */
export interface Field {
  number: number;
  type: WireType;
  start: number;
  value: number;
  end: number;
}

/** What takes the place of each of some fields. No bytes at all remove a field. */
export type Edits = Map<Field | undefined, Pieces>;

/** The file that a message came from. */
interface Origin {
  name: string;
  fieldsLeft: number;
}

export class Message {
  private readonly reader: BinaryReader;
  private readonly fields: Field[] = [];

  /** The outermost message of the file that errors will call `name`. */
  static open(name: string, bytes: Uint8Array): Message {
    return new Message({ name, fieldsLeft: MAX_FIELDS.inFile }, bytes);
  }

  private constructor(
    private readonly origin: Origin,
    readonly buffer: Uint8Array,
    /** The field of the enclosing message that holds this one. */
    readonly place?: Field,
  ) {
    const reader = (this.reader = new BinaryReader(buffer));
    while (reader.pos < reader.len) {
      if (origin.fieldsLeft-- === 0 || this.fields.length === MAX_FIELDS.inMessage) {
        throw new RangeError(
          `${origin.name} has too many parts. The limit is ${MAX_FIELDS.inFile} fields, and ` +
            `${MAX_FIELDS.inMessage} in one graph.`,
        );
      }
      const start = reader.pos;
      this.readAt(start, () => {
        const [number, type] = reader.tag();
        const value = reader.pos;
        reader.skip(type, number);
        this.fields.push({ number, type, start, value, end: reader.pos });
      });
    }
  }

  damaged(how: string, cause?: unknown): DamageError {
    return new DamageError(this.origin.name, how, { cause });
  }

  private readAt<T>(position: number, read: (reader: BinaryReader) => T): T {
    try {
      this.reader.pos = position;
      return read(this.reader);
    } catch (cause) {
      throw this.damaged('it is cut short, or is no ONNX model', cause);
    }
  }

  /** The fields of one number, which must all have one of the wire types. */
  find(number: number, ...types: WireType[]): Field[] {
    const found = this.fields.filter((field) => field.number === number);
    if (types.length === 0 || found.every((field) => types.includes(field.type))) return found;
    throw this.damaged(`it is no ONNX model, since a field numbered ${number} has the wrong type`);
  }

  /** Where a field that takes one value is repeated, the last counts. */
  private last<T>(number: number, type: WireType, read: (reader: BinaryReader) => T) {
    const field = this.find(number, type).at(-1);
    return field && this.readAt(field.value, read);
  }

  integer(number: number): number | undefined {
    return this.last(number, WireType.Varint, (reader) => Number(reader.int64()));
  }

  float(number: number): number | undefined {
    return this.last(number, WireType.Bit32, (reader) => reader.float());
  }

  bytes(number: number): Uint8Array | undefined {
    return this.last(number, WireType.LengthDelimited, (reader) => reader.bytes());
  }

  string(number: number): string {
    return this.strings(number).at(-1) ?? '';
  }

  strings(number: number): string[] {
    return this.find(number, WireType.LengthDelimited).map((field) =>
      this.readAt(field.value, (reader) => reader.string(true)),
    );
  }

  /** The encoded values of a list of numbers, which a writer may have packed or not. */
  packed(number: number): Pieces {
    return this.find(number).map(({ type, value, end }) =>
      type === WireType.LengthDelimited
        ? this.readAt(value, (reader) => reader.bytes())
        : this.buffer.subarray(value, end),
    );
  }

  *integers(number: number): Generator<number> {
    for (const piece of this.packed(number)) {
      const reader = new BinaryReader(piece);
      while (reader.pos < reader.len) yield this.readAt(0, () => Number(reader.int64()));
    }
  }

  *messages(number: number): Generator<Message> {
    for (const field of this.find(number, WireType.LengthDelimited)) {
      const bytes = this.readAt(field.value, (reader) => reader.bytes());
      yield new Message(this.origin, bytes, field);
    }
  }

  message(number: number): Message | undefined {
    const [message, second] = this.messages(number);
    // Protobuf would merge the two, and no writer of ONNX relies on that.
    if (second) throw this.damaged(`a field numbered ${number} is given twice`);
    return message;
  }

  /** This message without the fields of these numbers. */
  without(...numbers: number[]): Pieces {
    const fields = numbers.flatMap((number) => this.find(number));
    return this.edited(new Map(fields.map((field) => [field, []])));
  }

  edited(edits: Edits): Pieces {
    const runs: Pieces[] = [];
    let kept = 0;
    for (const field of this.fields) {
      const replacement = edits.get(field);
      if (!replacement) continue;
      runs.push([this.buffer.subarray(kept, field.start)], replacement);
      kept = field.end;
    }
    return [...runs.flat(), this.buffer.subarray(kept)];
  }
}

export const lengthOf = (pieces: Pieces): number =>
  pieces.reduce((length, piece) => length + piece.length, 0);

export function integerField(number: number, value: number): Pieces {
  return [new BinaryWriter().tag(number, WireType.Varint).int64(value).finish()];
}

export function stringField(number: number, value: string): Pieces {
  return [new BinaryWriter().tag(number, WireType.LengthDelimited).string(value).finish()];
}

export function messageField(number: number, ...fields: Pieces[]): Pieces {
  const pieces = fields.flat();
  const start = new BinaryWriter().tag(number, WireType.LengthDelimited).uint32(lengthOf(pieces));
  return [start.finish(), ...pieces];
}

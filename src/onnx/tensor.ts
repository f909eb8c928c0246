/** A tensor that is stored in a model or beside it. */
import { finishInSlices, type Steps } from '../base/steps.js';
import { ELEMENTS, type ElementType, elementType } from './elements.js';
import { join, type ModelFiles, newBytes, quote } from './files.js';
import { lengthOf, type Message } from './protobuf.js';
import { ENTRY, EXTERNAL, TENSOR } from './schema.js';
import { UnknownHeadError } from './types.js';

const MAX_RANK = 8;
const MAX_VALUES = 2 ** 31 - 1;
const MAX_LOCATION_LENGTH = 1000;
const INTEGERS_IN_STEP = 2 ** 14;

export interface Tensor {
  type: ElementType;
  dims: number[];
  /** The number of values. */
  size: number;
  /** The values as ONNX's raw bytes. Their length has been checked. */
  read(): Promise<Uint8Array>;
}

/** The `location`, `offset` and `length` of a tensor's values, if they are in another file. */
export function externalPlace(tensor: Message): Map<string, string> | undefined {
  if (tensor.integer(TENSOR.location) !== EXTERNAL) return undefined;
  const entries = [...tensor.messages(TENSOR.externalData)];
  return new Map(entries.map((entry) => [entry.string(ENTRY.key), entry.string(ENTRY.value)]));
}

/** The first few of a list that should be short. One more than `MAX_RANK` shows that it is not. */
export function shortList(integers: Iterable<number>): number[] {
  const list = [];
  for (const integer of integers) if (list.push(integer) > MAX_RANK) break;
  return list;
}

export function floatTensor(value: number): Tensor {
  const bytes = new Uint8Array(Float32Array.of(value).buffer);
  return { type: 'float32', dims: [], size: 1, read: async () => bytes };
}

/** Each of the integers fills `width` bytes. Returns nothing unless they come to `length` bytes. */
function* packIntegers(message: Message, width: number, length: number): Steps<Uint8Array | void> {
  if (lengthOf(message.packed(TENSOR.int32s)) * width < length) return;
  const bytes = newBytes(length);
  let at = 0;
  for (const integer of message.integers(TENSOR.int32s)) {
    if (at === length) return;
    for (let byte = 0; byte < width; byte++) bytes[at++] = integer >> (8 * byte);
    if (at % INTEGERS_IN_STEP === 0) yield at / length;
  }
  if (at === length) return bytes;
}

export function tensorOf(message: Message, name: string, files: ModelFiles): Tensor {
  const damaged = (how: string) => message.damaged(`the tensor ${quote(name)} ${how}`);
  const code = message.integer(TENSOR.type);
  const type = elementType(code);
  const dims = shortList(message.integers(TENSOR.dims));
  if (dims.some((dim) => dim < 0)) throw damaged('has a negative dimension');
  const size = dims.reduce((product, dim) => product * dim, 1);
  if (!type) throw new UnknownHeadError('weights', `${quote(name)} has the element type ${code}`);
  if (dims.length > MAX_RANK || size === 0 || size > MAX_VALUES) {
    const why = `${quote(name)} is empty, or has over ${MAX_VALUES} values or ${MAX_RANK} axes`;
    throw new UnknownHeadError('weights', why);
  }
  const { bits } = ELEMENTS[type];
  const length = Math.ceil((size * bits) / 8);
  const place = externalPlace(message);

  async function readExternal(place: Map<string, string>): Promise<Uint8Array | void> {
    const location = place.get('location') ?? '';
    const offset = place.get('offset') ?? '0';
    if (!location || location.length > MAX_LOCATION_LENGTH || !/^\d{1,15}$/.test(offset)) {
      throw damaged('does not say where in which file its values are');
    }
    // ONNX Runtime takes a length of 0 as none.
    if (![0, length].includes(Number(place.get('length') ?? 0))) return;
    return files.readExternal(location, Number(offset), length);
  }

  async function readStored(): Promise<Uint8Array | void> {
    if (place) return readExternal(place);
    const raw = message.bytes(TENSOR.raw);
    if (raw) return raw;
    if (type !== 'float32' && type !== 'float64') {
      return finishInSlices(packIntegers(message, Math.ceil(bits / 8), length));
    }
    const pieces = message.packed(type === 'float32' ? TENSOR.floats : TENSOR.doubles);
    return pieces.length === 1 ? pieces[0] : finishInSlices(join(pieces));
  }

  async function read(): Promise<Uint8Array> {
    const bytes = await readStored();
    if (bytes && bytes.length === length) return bytes;
    throw damaged(`does not hold the ${size} values of its shape, [${dims.join(', ')}]`);
  }

  return { type, dims, size, read };
}

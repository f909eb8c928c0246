/** The types of a tensor's elements, and their conversion to 32-bit floats. */

/** `code` is the type's number in onnx.proto. */
export const ELEMENTS = {
  float32: { code: 1, bits: 32 },
  uint8: { code: 2, bits: 8 },
  int8: { code: 3, bits: 8 },
  uint16: { code: 4, bits: 16 },
  int16: { code: 5, bits: 16 },
  int32: { code: 6, bits: 32 },
  float16: { code: 10, bits: 16 },
  float64: { code: 11, bits: 64 },
  bfloat16: { code: 16, bits: 16 },
  uint4: { code: 21, bits: 4 },
  int4: { code: 22, bits: 4 },
  uint2: { code: 25, bits: 2 },
  int2: { code: 26, bits: 2 },
};

export type ElementType = keyof typeof ELEMENTS;
export type FloatType = Extract<ElementType, `${string}float${string}`>;

export function elementType(code: number | undefined): ElementType | undefined {
  return (Object.keys(ELEMENTS) as ElementType[]).find((type) => ELEMENTS[type].code === code);
}

export const isFloat = (type?: ElementType): type is FloatType => type?.includes('float') ?? false;

/** Converts `count` elements, from the one at `first` on, and puts them in `out` from `at` on. */
export type Decoder = (first: number, count: number, out: Float32Array, at: number) => void;

function fromHalf(bits: number): number {
  const sign = bits >> 15 ? -1 : 1;
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 1023) / 1024;
  if (exponent === 31) return fraction ? NaN : sign * Infinity;
  return sign * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
}

const tables = new Map<ElementType, Float32Array>();

/** The value of each pattern of bits, for a type of at most 16 bits. */
function tableOf(type: ElementType): Float32Array {
  let table = tables.get(type);
  if (table) return table;
  const size = 2 ** ELEMENTS[type].bits;
  tables.set(type, (table = new Float32Array(size)));
  const floatBits = new Uint32Array(table.buffer);
  const firstNegative = type.startsWith('int') ? size / 2 : size;
  for (let bits = 0; bits < size; bits++) {
    if (type === 'bfloat16') floatBits[bits] = bits << 16;
    else if (type === 'float16') table[bits] = fromHalf(bits);
    else table[bits] = bits < firstNegative ? bits : bits - size;
  }
  return table;
}

/** `bytes` are little-endian, at any alignment. Elements that share a byte fill its low bits first. */
export function decoderOf(type: ElementType, bytes: Uint8Array): Decoder {
  const { bits } = ELEMENTS[type];
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (type === 'float32') {
    return (first, count, out, at) => {
      for (let i = 0; i < count; i++) out[at + i] = view.getFloat32(4 * (first + i), true);
    };
  }
  if (bits > 16) {
    const read = (type === 'int32' ? view.getInt32 : view.getFloat64).bind(view);
    return (first, count, out, at) => {
      for (let i = 0; i < count; i++) out[at + i] = read(((first + i) * bits) / 8, true);
    };
  }
  const table = tableOf(type);
  if (bits === 16) {
    return (first, count, out, at) => {
      for (let i = 0; i < count; i++) out[at + i] = table[view.getUint16(2 * (first + i), true)];
    };
  }
  const mask = 2 ** bits - 1;
  return (first, count, out, at) => {
    const start = Math.floor((first * bits) / 8);
    let [i, bit] = [0, (first * bits) % 8];
    // Every load of a 4-bit model comes this way, so whole bytes get a loop of their own.
    for (; bits === 4 && bit % 8 === 0 && i + 1 < count; i += 2, bit += 8) {
      const byte = bytes[start + (bit >> 3)];
      out[at + i] = table[byte & 15];
      out[at + i + 1] = table[byte >> 4];
    }
    for (; i < count; i++, bit += bits) {
      out[at + i] = table[(bytes[start + (bit >> 3)] >> (bit & 7)) & mask];
    }
  };
}

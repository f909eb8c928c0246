/** Writes ONNX models for tests, and lists what is in one, with none of the code under test. */
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';

export const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
/** The input `x` of every form, and the logits that ONNX Runtime gave for each. */
export const { x, ...FORMS } = JSON.parse(readFileSync(fixture('logits.json'), 'utf8'));

/** From `{ number: value }`. A value is an integer, a string, bytes, a message, or a list of those. */
export function encode(fields): Uint8Array {
  const writer = new BinaryWriter();
  for (const [key, values] of Object.entries(fields)) {
    for (const value of [values ?? []].flat() as never[]) {
      if (typeof value === 'number') {
        writer.tag(Number(key), WireType.Varint).int64(value);
        continue;
      }
      writer.tag(Number(key), WireType.LengthDelimited);
      if (typeof value === 'string') writer.string(value);
      else writer.bytes(ArrayBuffer.isView(value) ? value : encode(value));
    }
  }
  return writer.finish();
}

export const floats = (name, dims, values) => ({
  1: dims,
  2: 1,
  8: name,
  9: new Uint8Array(Float32Array.from(values).buffer),
});

export const external = (name, dims, entries) => ({
  1: dims,
  2: 1,
  8: name,
  13: Object.entries(entries).map(([key, value]) => ({ 1: key, 2: String(value) })),
  14: 1,
});

/** An attribute is an integer, a list of them, or a graph. */
export function node(operator, inputs, outputs, attributes = {}) {
  const [, domain, name] = /^(?:(.*)\.)?(\w+)$/.exec(operator)!;
  const attribute = ([key, value]) => ({
    1: key,
    [typeof value === 'number' ? 3 : Array.isArray(value) ? 8 : 6]: value,
  });
  const list = Object.entries(attributes).map(attribute);
  return { 1: inputs.split(','), 2: outputs.split(','), 4: name, 5: list, 7: domain };
}

const info = (name) => ({ 1: name, 2: { 1: { 1: 1 } } });

export const graph = (
  nodes,
  tensors: object[] = [],
  outputs = ['logits'],
  inputs: string[] = [],
) => ({
  1: nodes,
  5: tensors,
  11: inputs.map(info),
  12: outputs.map(info),
});

/** A model whose input is `h`. */
export const model = (nodes, tensors: object[] = [], outputs = ['logits'], more = {}) =>
  encode({ 1: 8, 7: graph(nodes, tensors, outputs, ['h']), 8: { 2: 17 }, ...more });

/** The values of a message's length-delimited fields of one number. */
export function partsOf(message: Uint8Array, wanted: number): Buffer[] {
  const parts: Buffer[] = [];
  for (const reader = new BinaryReader(message); reader.pos < reader.len;) {
    const [number, type] = reader.tag();
    if (number === wanted) parts.push(Buffer.from(reader.bytes()));
    else reader.skip(type);
  }
  return parts;
}

/** The names in a model's graph. `operators` and `tensors` have those of inner graphs too. */
export function contentsOf(bytes: Uint8Array) {
  const within = (graph: Buffer): Buffer[] => [
    graph,
    ...partsOf(graph, 1)
      .flatMap((node) => partsOf(node, 5))
      .flatMap((attribute) => partsOf(attribute, 6))
      .flatMap(within),
  ];
  const main = partsOf(bytes, 7);
  const names = (graphs: Buffer[], list: number, name: number) =>
    graphs.flatMap((graph) => partsOf(graph, list)).map((part) => String(partsOf(part, name)[0]));
  return {
    operators: names(main.flatMap(within), 1, 4),
    tensors: names(main.flatMap(within), 5, 8),
    inputs: names(main, 11, 1),
    outputs: names(main, 12, 1),
    computed: main
      .flatMap((graph) => partsOf(graph, 1))
      .flatMap((node) => partsOf(node, 2))
      .map(String),
    declared: names(main, 13, 1),
  };
}

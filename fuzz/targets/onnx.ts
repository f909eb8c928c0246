/** ONNX models and their external files. A head that is cut must be whole, and so must its parts. */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { findHead } from '../../src/onnx/find-head.js';
import { mutateBytes } from '../lib/mutate-bytes.js';
import { mustWork, orRefusal } from '../lib/own-errors.js';
import type { Run, Trial } from '../lib/target.js';

const FIXTURES = new URL('../../test/onnx/fixtures/', import.meta.url);
const INTEGERS = [0, 1, 2, 3, 4, 8, 10, 11, 16, 22, 40, -1, 2 ** 16, 2 ** 31, 2 ** 53 - 1];

interface Field {
  number: number;
  type: WireType;
  /** A message's fields, or what follows the tag. */
  value: Field[] | Uint8Array;
}

/** Knows no schema: whatever parses as a message, and is not a name, is taken for one. */
function parse(bytes: Uint8Array): Field[] {
  const fields: Field[] = [];
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len;) {
    const [number, type] = reader.tag();
    const sized = type === WireType.LengthDelimited;
    const field: Field = { number, type, value: sized ? reader.bytes() : reader.skip(type) };
    const content = field.value as Uint8Array;
    try {
      if (sized && content.some((byte) => byte < 32)) field.value = parse(content);
    } catch {
      // They are a tensor's values.
    }
    fields.push(field);
  }
  return fields;
}

function write(fields: Field[]): Uint8Array {
  const writer = new BinaryWriter();
  for (const { number, type, value } of fields) {
    const bytes = Array.isArray(value) ? write(value) : value;
    writer.tag(number, type)[type === WireType.LengthDelimited ? 'bytes' : 'raw'](bytes);
  }
  return writer.finish();
}

/** Each field of the tree, with the list that it is in, and the numbers that lead to it. */
function places(list: Field[], above = ''): { field: Field; list: Field[]; path: string }[] {
  return list.flatMap((field) => {
    const path = `${above}/${field.number}`;
    return [
      { field, list, path },
      ...(Array.isArray(field.value) ? places(field.value, path) : []),
    ];
  });
}

/** Changes a few fields and keeps every length true, so that the damage gets past the parser. */
function mutateFields(trial: Trial, original: Uint8Array, other: Uint8Array): Uint8Array {
  const model = parse(original);
  for (let left = trial.count(); left > 0 && model.length > 0; left--) {
    const { field, list, path } = trial.pick(places(model));
    const action = trial.pick(['remove', 'repeat', 'replace', 'replace', 'replace']);
    trial.note(`${action} the field ${path}`);
    if (action === 'remove') list.splice(list.indexOf(field), 1);
    else if (action === 'repeat') list.push(structuredClone(field));
    else if (field.type === WireType.Varint) {
      field.value = new BinaryWriter().int64(trial.pick(INTEGERS)).finish();
    } else {
      // Another operator, name, node or tensor.
      const donors = places(parse(trial.chance(0.5) ? original : other));
      const alike = donors.filter(
        (donor) => donor.path === path && donor.field.type === field.type,
      );
      if (alike.length > 0) field.value = trial.pick(alike).field.value;
    }
  }
  return write(model);
}

export function prepare(): Run {
  const read = (name: string) => readFileSync(new URL(name, FIXTURES));
  const names = readdirSync(FIXTURES).filter((name) => name.endsWith('.onnx'));
  const path = 'external.onnx_data';
  return async (trial) => {
    const name = trial.pick(names);
    trial.note(name);
    const mutate = trial.chance(0.8) ? mutateFields : mutateBytes;
    const bytes = mutate(trial, read(name), read(trial.pick(names)));
    const data = trial.chance(0.3) ? mutateBytes(trial, read(path)) : read(path);
    const head = await orRefusal(trial, () => findHead(bytes, { externalData: [{ path, data }] }));
    const layer = head && (await orRefusal(trial, () => head.readLayer()));
    if (!layer) return;
    await mustWork(trial, async () => {
      const { units, inputs, hidden, tail } = head.outline;
      assert.deepEqual([layer.weights.length, layer.bias.length], [units * inputs, units]);
      assert(!tail || tail(-1) <= tail(1), 'the tail decreases');
      await head.key();
      // Every name in the body must resolve, or this would be reported as damage.
      const again = findHead(await head.writeBody(), { output: `no ${hidden.name}` });
      await assert.rejects(again, { reason: 'no-output' });
    });
    const alone = await orRefusal(trial, () => head.writeHead());
    if (alone) assert.deepEqual(await (await findHead(alone)).readLayer(), layer);
  };
}

// Writes both sides of each kernel's call from its one declaration, in the interface `Loops`:
// a C++ struct in src/kernels/loops/calls.h, and the list of its fields in src/kernels/calls.ts.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { fingerprint } from './addon-recipe.js';

const ts = createRequire(import.meta.url)('typescript');
const inKernels = (file) => new URL(`../src/kernels/${file}`, import.meta.url);
const DECLARATIONS = ['../base/rows.ts', 'kernels.ts', 'ranked-loops.ts', 'sparse-loops.ts'];

/** For each type of field, its type in C++ and what stands in for it when it is left out. */
const NUMBERS = {
  number: { cpp: 'size_t', absent: '0' },
  Real: { cpp: 'float', absent: '0' },
  boolean: { cpp: 'bool', absent: 'false' },
};
const ARRAYS = {
  Float32Array: { cpp: 'float', absent: 'NO_FLOATS' },
  Int32Array: { cpp: 'int32_t', absent: 'NO_INTS' },
  Uint8Array: { cpp: 'uint8_t', absent: 'NO_BYTES' },
};

const statements = DECLARATIONS.flatMap((file) => {
  const text = fs.readFileSync(inKernels(file), 'utf8');
  return [...ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true).statements];
});
const byName = (nodes) => new Map(nodes.map((node) => [node.name.text, node]));
const interfaces = byName(statements.filter(ts.isInterfaceDeclaration));
const enums = byName(statements.filter(ts.isEnumDeclaration));
const constants = statements
  .filter(ts.isVariableStatement)
  .flatMap((statement) => statement.declarationList.declarations)
  .filter(({ initializer }) => ts.isNumericLiteral(initializer));

function membersOf(name) {
  const { heritageClauses = [], members } = interfaces.get(name);
  const bases = heritageClauses.flatMap((clause) => clause.types);
  return [...bases.flatMap((base) => membersOf(base.getText())), ...members];
}

/** A property or a parameter. If its type is an interface, it has `fields` of its own. */
function fieldOf(node) {
  const [, inner] = node.type.getText().match(/^Written<(\w+)>$/) ?? [];
  const type = inner ?? node.type.getText();
  const field = { name: node.name.text, optional: !!node.questionToken, type, written: !!inner };
  if (type in ARRAYS) {
    return { ...field, ...ARRAYS[type], cpp: `Span<${inner ? '' : 'const '}${ARRAYS[type].cpp}>` };
  }
  if (!inner) {
    if (type in NUMBERS) return { ...field, ...NUMBERS[type] };
    if (enums.has(type)) return { ...field, cpp: `${type}::Value`, absent: '0' };
    if (interfaces.has(type)) return { ...field, cpp: type, fields: membersOf(type).map(fieldOf) };
  }
  throw new Error(`${node.getSourceFile().fileName}: a kernel cannot take "${node.getText()}".`);
}

/** The numbers and arrays among some fields, at any depth, with the way to each in C++ and in JS. */
function leavesOf(fields, outer = { path: '', access: '', optional: false }) {
  return fields.flatMap((field) => {
    const path = outer.path + field.name;
    const access = outer.access + field.name;
    const optional = outer.optional || field.optional;
    if (!field.fields) return { ...field, path, access, optional };
    const dot = field.optional ? '?.' : '.';
    return leavesOf(field.fields, { path: `${path}.`, access: access + dot, optional });
  });
}

/** A kernel's fields are its parameters, or those of the one object that it takes. */
const kernels = membersOf('Loops').map((method) => {
  const parameters = method.parameters.map(fieldOf);
  const object = parameters.length === 1 && parameters[0].fields ? parameters[0] : undefined;
  const fields = object?.fields ?? parameters;
  const name = method.name.text;
  const leaves = leavesOf(fields, object && { path: '', access: `${object.name}.` });
  return { name, call: `${name[0].toUpperCase()}${name.slice(1)}Call`, parameters, fields, leaves };
});

const declare = (fields) => fields.map(({ cpp, name }) => `  ${cpp} ${name};\n`).join('');

/** The structs that some fields need, the innermost first. */
function structsOf(fields) {
  return fields.flatMap(({ type, fields: inner }) =>
    inner ? [...structsOf(inner), `struct ${type} {\n${declare(inner)}};\n`] : [],
  );
}

const enumInCpp = ({ name: { text }, members }) => `struct ${text} {
  enum Value : size_t { ${members.map((member) => member.getText()).join(', ')} };
  static constexpr size_t COUNT = ${members.length};
};
constexpr size_t countOf(${text}::Value) { return ${text}::COUNT; }
`;

const callInCpp = ({ call, fields, leaves }) => `struct ${call} {
  size_t threads;
${declare(fields)}
  void run() const;

  static constexpr size_t FIELDS = ${leaves.length};
  template <class Visit>
  void eachField(Visit& visit_) {
${leaves.map(({ path }) => `    visit_(${path});\n`).join('')}  }
};
`;

function callInTypeScript({ name, parameters, leaves }) {
  const values = leaves.map(({ access, optional, absent, type }) => {
    const value = optional ? `${access} ?? ${absent}` : access;
    return type === 'boolean' ? `Number(${value})` : value;
  });
  const fields = leaves.map(({ path, type, written }) =>
    type in ARRAYS
      ? `      { name: '${path}', array: ${type}, written: ${written} },\n`
      : `      { name: '${path}' },\n`,
  );
  return `  ${name}: {
    fields: [\n${fields.join('')}    ],
    flatten: (${parameters.map((parameter) => parameter.name).join(', ')}) => [${values.join(', ')}],
  },\n`;
}

const NOTICE = '// Made by scripts/build-calls.js from the interface `Loops`. Do not edit.';

fs.writeFileSync(
  inKernels('loops/calls.h'),
  `${NOTICE}
#pragma once

#include "checks.h"

namespace slide {
namespace {

${constants.map((constant) => `constexpr size_t ${constant.getText()};\n`).join('')}
${[...enums.values()].map(enumInCpp).join('\n')}
${[...new Set(kernels.flatMap(({ fields }) => structsOf(fields)))].join('\n')}
${kernels.map(callInCpp).join('\n')}
constexpr size_t MOST_FIELDS = ${Math.max(...kernels.map(({ leaves }) => leaves.length))};

template <class Visit>
void eachKernel(Visit visit) {
${kernels.map(({ name, call }) => `  visit("${name}", ${call}{});\n`).join('')}}

}  // namespace
}  // namespace slide
`,
);

fs.writeFileSync(
  inKernels('calls.ts'),
  `${NOTICE}
import { type Calls, NO_BYTES, NO_FLOATS, NO_INTS } from './kernels.js';

/** A hash of the sources of the addon that takes these calls. */
export const ADDON_FINGERPRINT: string = '${fingerprint()}';

export const CALLS: Calls = {
${kernels.map(callInTypeScript).join('')}};
`,
);

// Keeps imports pointing one way. `npm run lint` runs it.

/** The folders of src/. Each may import from those on its own line and on earlier lines. */
const LEVELS = [
  ['base'],
  ['kernels'],
  ['vectors'],
  ['hash', 'projection'],
  ['retrieval'],
  ['index'],
  ['serving'],
  ['sparse'],
  ['head', 'onnx'],
  ['transformers'],
  ['layers'],
  ['data'],
  ['classifier'],
  ['comparison'],
  ['cli'],
];

const inside = (folders) => `^src/(${folders.join('|')})/`;

export default {
  forbidden: [
    { name: 'no-circular-imports', severity: 'error', from: {}, to: { circular: true } },
    ...LEVELS.slice(0, -1).map((folders, level) => ({
      name: `${folders.join('-and-')}-may-not-import-a-later-folder`,
      severity: 'error',
      from: { path: inside(folders) },
      to: { path: inside(LEVELS.slice(level + 1).flat()) },
    })),
  ],
  options: {
    includeOnly: '^src/',
    // Imports of types count too.
    tsPreCompilationDeps: true,
  },
};

// Runs each ts and js block of the manual as a module of its own, in an empty folder, against dist/.
//
//   node scripts/run-snippets.js [FILE.md…]
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { copyFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root, runSamples } from './run.js';

const BLOCK = /^( *)```(ts|js|typescript|javascript)\r?\n(.*?)^\1```/gms;
/** Stands in for the reader's own model. */
const ONNX_MODEL = join(root, 'test/transformers/fixtures/llama/onnx/model.onnx');

const docs = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
const pages =
  process.argv.length > 2
    ? process.argv.slice(2)
    : ['README.md', ...docs.map((name) => `docs/${name}`)];

const scratch = mkdtempSync(join(tmpdir(), 'slide-snippets-'));
mkdirSync(join(scratch, 'node_modules/@tensorflow'), { recursive: true });
for (const [name, path] of Object.entries({
  'tfjs-slide': '.',
  '@tensorflow/tfjs': 'node_modules/@tensorflow/tfjs',
  '@tensorflow/tfjs-backend-wasm': 'node_modules/@tensorflow/tfjs-backend-wasm',
  '@tensorflow/tfjs-node': '.cache/tfjs-node',
})) {
  symlinkSync(join(root, path), join(scratch, 'node_modules', name));
}

const jobs = pages.flatMap((page) => {
  const text = readFileSync(join(root, page), 'utf8');
  // Those that need Transformers.js and a model run in test/transformers/manual.test.ts.
  const blocks = [...text.matchAll(BLOCK)].filter(({ 3: code }) => !code.includes('/transformers'));
  return blocks.map(({ 3: code, index }) => {
    const cwd = mkdtempSync(join(scratch, 'snippet-'));
    const file = `${cwd}.${/\brequire\(/.test(code) && !/^import /m.test(code) ? 'cts' : 'mts'}`;
    writeFileSync(file, code);
    if (code.includes("'model.onnx'")) copyFileSync(ONNX_MODEL, join(cwd, 'model.onnx'));
    return { name: `${page}:${text.slice(0, index).split('\n').length}`, file, cwd };
  });
});
await runSamples(jobs);
rmSync(scratch, { recursive: true });

import { mkdirSync, realpathSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { serve } from './server.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Takes models and ONNX Runtime's wasm from the page's own server. The library's default build
 * cannot look up 4-bit embeddings, so `?plain` asks for one that can. `?proxy` runs it in a worker.
 */
const SETTINGS = `
  import { env } from '@huggingface/transformers';
  Object.assign(env, { allowLocalModels: true, allowRemoteModels: false, localModelPath: '/models/' });
  env.backends.onnx.wasm.proxy = location.search === '?proxy';
  const variant = location.search === '?plain' ? '' : '.asyncify';
  const runtime = location.origin + '/runtime/ort-wasm-simd-threaded' + variant;
  env.backends.onnx.wasm.wasmPaths = { mjs: runtime + '.mjs', wasm: runtime + '.wasm' };
`;

/** Serves a page that has the exports of `entry` as `globalThis.api`, and the models in a folder. */
export async function serveSite(entry: string, models: string) {
  const page = join(root, '.cache/browser', basename(entry, '.ts'));
  mkdirSync(page, { recursive: true });
  const contents = `${SETTINGS} import * as api from ${JSON.stringify(entry)}; globalThis.api = api;`;
  const { metafile } = await build({
    stdin: { contents, resolveDir: root },
    outfile: join(page, 'main.js'),
    bundle: true,
    format: 'esm',
    metafile: true,
  });
  writeFileSync(join(page, 'index.html'), '<script type="module" src="main.js"></script>');
  const installed = realpathSync(join(root, 'node_modules/@huggingface/transformers'));
  const server = await serve({
    page,
    models,
    runtime: join(installed, '../../onnxruntime-web/dist'),
  });
  return {
    ...server,
    page: `${server.url}/page/index.html`,
    modules: Object.keys(metafile.inputs),
  };
}

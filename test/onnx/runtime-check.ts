// Cuts each model, and has Python check the parts with onnx.checker and ONNX Runtime.
//
//   npx tsx test/onnx/runtime-check.ts PYTHON [MODEL.onnx…]      the default is every fixture
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findHead } from '../../src/onnx/find-head.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const fixtures = () =>
  [here('fixtures'), here('../transformers/fixtures')]
    .filter(fs.existsSync)
    .flatMap((folder) =>
      (fs.readdirSync(folder, { recursive: true }) as string[])
        .filter((file) => file.endsWith('.onnx') && !file.includes('encoder_model'))
        .map((file) => join(folder, file)),
    );
/** Python draws straight lines between the tail's values at these scores. */
const SCORES = Array.from({ length: 2 ** 17 }, (_, i) => i / 512 - 128);

const [python, ...named] = process.argv.slice(2);
const scratch = fs.mkdtempSync(join(tmpdir(), 'slide-onnx-'));
for (const path of named.length > 0 ? named : fixtures()) {
  const folder = join(scratch, relative(here('..'), path).replace(/[/\\]/g, '-'));
  fs.mkdirSync(folder);
  for (const file of fs.readdirSync(dirname(path)).filter((name) => /[._]data$/.test(name))) {
    fs.copyFileSync(join(dirname(path), file), join(folder, file));
  }
  fs.copyFileSync(path, join(folder, 'model.onnx'));
  const { outline, ...head } = await findHead(path);
  const { weights, bias } = await head.readLayer();
  const curve = outline.tail && [SCORES, SCORES.map(outline.tail)];
  for (const [name, content] of Object.entries({
    'body.onnx': await head.writeBody(),
    'head.onnx': await head.writeHead(),
    'weights.f32': weights,
    'bias.f32': bias,
    'outline.json': JSON.stringify({ ...outline, curve }),
  })) {
    fs.writeFileSync(join(folder, name), content);
  }
}
const { status } = spawnSync(python, [here('runtime_check.py'), scratch], { stdio: 'inherit' });
fs.rmSync(scratch, { recursive: true });
process.exitCode = status ?? 1;

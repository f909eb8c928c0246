// Installs Transformers.js, which `npm ci` leaves out, for the tests and benchmarks that need it.
// It goes into .cache/tools and is linked into node_modules, so the lock file stays as it is.
import { mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './run.js';
import { npmPackage } from './tools.js';

const NAMES = ['transformers', 'transformers-structured-output'];
const [library, ...others] = NAMES.map((name) => `@huggingface/${name}@4.3`);

// The only install script downloads GPU libraries for ONNX Runtime.
const installed = npmPackage(library, '--ignore-scripts', ...others);
const scope = join(root, 'node_modules/@huggingface');
mkdirSync(scope, { recursive: true });
for (const name of NAMES) {
  rmSync(join(scope, name), { recursive: true, force: true });
  symlinkSync(join(installed, '..', name), join(scope, name), 'junction');
}

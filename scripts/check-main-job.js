// Runs `npm start` as the README does, and checks the accuracy that it reports.
import assert from 'node:assert/strict';
import { root, run } from './run.js';

const output = run('npm', ['start', '--', '--json'], {
  cwd: root,
  stdio: ['ignore', 'pipe', 'inherit'],
});
const result = JSON.parse(output.trim().split('\n').at(-1));
console.log(result);
assert.equal(result.labels, 147_478);
assert.equal(result.engine, 'native');
assert.ok(result.precisionAt1 >= 0.3, 'Hashed P@1 is under 0.30.');
assert.ok(result.exactPrecisionAt1 - result.precisionAt1 <= 0.005, 'Hashing costs over 0.005 P@1.');

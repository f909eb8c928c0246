/** Whisper's whole pipeline in Transformers.js, stock and with a hashed head. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import '../scripts/install-transformers.js';
import { transformersModel } from './lib/onnx-models.js';
import { saveResult } from './lib/part.js';

const { comparePipelines } = await import('./lib/pipelines.js');

/** Whisper hears 30 s at a time. */
const SAMPLES = 30 * 16_000;
const id = 'whisper-tiny.en';
const folder = await transformersModel(id);
const tables = { pipelines: [], 'pipeline-costs': [] };
if (folder) {
  const inputs = ['endgame_nagg_nell', 'two_cities'].map((name) => {
    const { buffer, byteOffset, length } = readFileSync(join(folder, `speech/${name}.f32`));
    return Array.from(new Float32Array(buffer, byteOffset, Math.min(length / 4, SAMPLES)));
  });
  const text = { name: 'text', inputs, options: {} };
  const timestamps = {
    name: 'timestamps',
    inputs: inputs.slice(1),
    options: { return_timestamps: true },
  };
  const model = { name: 'Whisper tiny.en', task: 'automatic-speech-recognition', id };
  for (const [runtime, dtype, threads, works] of [
    ['Node', 'q8', 1, [text, timestamps]],
    ['Node', 'q8', 2, [text]],
    ['Node', 'fp32', 1, [text]],
    ['Node', 'fp32', 2, [text]],
    ['Chromium', 'q8', 1, [{ ...text, inputs: inputs.slice(1) }]],
  ] as const) {
    await comparePipelines({ ...model, runtime, dtype, threads }, [...works], tables);
  }
}
saveResult('transcription', tables);

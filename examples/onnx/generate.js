// Continues a text, with the model's body in ONNX Runtime and its output layer in a HashedHead.
// docs/head.md says how to make the folder.
//
//   npm install onnxruntime-node @huggingface/tokenizers
//   node generate.js FOLDER typical.txt "Once upon a time"
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Tokenizer } from '@huggingface/tokenizers';
import ort from 'onnxruntime-node';
import { cutHead, HashedHead } from 'tfjs-slide/head';
import { startDecoding } from './decoder.js';

const [folder, typicalText, prompt] = process.argv.slice(2);
const json = (name) => JSON.parse(readFileSync(join(folder, name), 'utf8'));

const config = json('genai_config.json');
const tokenizer = new Tokenizer(json('tokenizer.json'), json('tokenizer_config.json'));
const saved = join(folder, 'model.head');
// The body lies beside the model, whose external weights it shares.
const bodyFile = join(folder, 'body.onnx');

// The first run cuts the model in two.
const cut = existsSync(saved) ? undefined : await cutHead(join(folder, 'model.onnx'));
if (cut?.tail) throw new Error('This model caps its logits, which head.sample would leave out.');
if (cut) writeFileSync(bodyFile, cut.body);

const body = await ort.InferenceSession.create(bodyFile);
const inputs = config.model.decoder.hidden_size;
const lastHidden = async (step, tokens) => (await step(tokens)).hidden.data.slice(-inputs);

// It also builds the head, on what the body gives for some 3,000 tokens of typical text.
if (cut) {
  const sample = [];
  for (const paragraph of readFileSync(typicalText, 'utf8').split(/\n\s*\n/)) {
    const step = startDecoding(ort, body, config);
    for (const token of tokenizer.encode(paragraph).ids.slice(0, 3000 - sample.length)) {
      sample.push(Array.from(await lastHidden(step, [token])));
    }
  }
  const { weights, bias } = cut;
  const built = await HashedHead.build({
    weights,
    bias,
    inputs,
    sample: sample.flat(),
    storage: 'int8',
  });
  await built.save(saved);
  built.dispose();
}

const head = await HashedHead.load(saved);
const step = startDecoding(ort, body, config);
const tokens = tokenizer.encode(prompt).ids;
const ends = [config.model.eos_token_id].flat();
for (let next = tokens; tokens.length < 100 && !ends.includes(next.at(-1)); tokens.push(...next)) {
  next = [...head.sample(await lastHidden(step, next), { temperature: 0.8, topP: 0.95 })];
}
console.log(tokenizer.decode(tokens, { skip_special_tokens: true }));

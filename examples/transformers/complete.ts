// Continues a text with a small language model in Transformers.js. The first run builds the head.
//
//   npx tsx examples/transformers/complete.ts "Once upon a time"
import { TextStreamer } from '@huggingface/transformers';
import { pipeline, reportOf } from 'tfjs-slide/transformers';

const generate = await pipeline('text-generation', 'onnx-community/gemma-3-270m-ONNX', {
  dtype: 'q4',
  progress_callback(event) {
    if (event.status !== 'progress' || !event.file.endsWith('.head')) return;
    process.stderr.write(`\rBuilding the head: ${Math.floor(event.progress)}%`);
    if (event.progress === 100) process.stderr.write('\n');
  },
});

await generate(process.argv[2] ?? 'Once upon a time', {
  max_new_tokens: 100,
  do_sample: true,
  repetition_penalty: 1.1,
  streamer: new TextStreamer(generate.tokenizer, { skip_special_tokens: true }),
});

console.log(reportOf(generate));
await generate.dispose();

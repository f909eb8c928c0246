/// <reference types="vite/client" />
import * as tf from '@tensorflow/tfjs';
import { setWasmPaths } from '@tensorflow/tfjs-backend-wasm';
import simd from '@tensorflow/tfjs-backend-wasm/dist/tfjs-backend-wasm-simd.wasm?url';
import threaded from '@tensorflow/tfjs-backend-wasm/dist/tfjs-backend-wasm-threaded-simd.wasm?url';
import plain from '@tensorflow/tfjs-backend-wasm/dist/tfjs-backend-wasm.wasm?url';
import { engineInfo } from 'tfjs-slide';
import { loadDictionary, type Answer } from './dictionary.js';

const TYPING_PAUSE_MS = 120;

const input = document.querySelector<HTMLInputElement>('#definition')!;
const backend = document.querySelector<HTMLSelectElement>('#backend')!;
const status = document.querySelector('#status')!;

function show(id: string, answer?: Answer): void {
  document.querySelector(`#${id} output`)!.textContent = answer
    ? `${answer.milliseconds.toFixed(2)} ms`
    : '';
  const items = (answer?.words ?? []).map(({ word, probability }) => {
    const item = document.createElement('li');
    const share = document.createElement('small');
    share.textContent = `${(100 * probability).toFixed(1)}%`;
    item.append(word, share);
    return item;
  });
  document.querySelector(`#${id} ol`)!.replaceChildren(...items);
}

async function start(): Promise<void> {
  backend.value =
    new URLSearchParams(location.search).get('backend') === 'webgl' ? 'webgl' : 'wasm';
  backend.addEventListener('change', () => (location.search = `backend=${backend.value}`));
  input.form!.addEventListener('submit', (event) => event.preventDefault());

  setWasmPaths({
    'tfjs-backend-wasm.wasm': plain,
    'tfjs-backend-wasm-simd.wasm': simd,
    'tfjs-backend-wasm-threaded-simd.wasm': threaded,
  });
  if (!(await tf.setBackend(backend.value)))
    throw new Error(`This browser has no ${backend.value} backend.`);
  const dictionary = await loadDictionary('./wordnet-words');
  document.querySelector('#engine')!.textContent =
    `TF.js backend: ${tf.getBackend()}. Hashing engine: ${engineInfo().engine}.`;

  function update(): void {
    const definition = input.value.trim();
    const answers = dictionary.lookUp(definition);
    show('hashed', answers?.hashed);
    show('dense', answers?.dense);
    if (answers)
      status.textContent = `The best of ${dictionary.size.toLocaleString('en-US')} words for “${definition}”`;
    else
      status.textContent = definition
        ? `No word of “${definition}” is known.`
        : 'Type a definition.';
  }

  let timer: number | undefined;
  input.addEventListener('input', () => {
    clearTimeout(timer);
    timer = window.setTimeout(update, TYPING_PAUSE_MS);
  });
  update();
}

start().catch(
  (error: Error) => (status.textContent = `The page could not start. ${error.message}`),
);
